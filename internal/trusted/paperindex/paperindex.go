// Package paperindex defines and builds the paper's indexes: sectopk and secjoin.
package paperindex

import (
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/paper/sectopk"
	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/schema"
)

// Parse returns the options of one of the paper's indexes, and its definition for the sidecar.
// There the first column's operator class stands for the options: see sidecar/paper.sql.
func Parse(s *query.Statement) (sql string, paper *schema.PaperIndex, err error) {
	index := s.Tree.GetIndexStmt()
	paper, err = options(index)
	if err != nil {
		return "", nil, err
	}
	var columns []string
	for _, node := range index.IndexParams {
		columns = append(columns, pgx.Identifier{node.GetIndexElem().Name}.Sanitize())
	}
	if index.Unique || index.WhereClause != nil || len(index.IndexIncludingParams) > 0 || slices.Contains(columns, `""`) {
		return "", nil, sqlerr.Unsupported("List plain columns.", "an index USING %s cannot be unique or partial, or have expressions", paper.Method)
	}
	columns[0] += " pg_catalog." + className(paper.EHL, paper.KeyBits)
	sql = "CREATE INDEX "
	if index.IfNotExists {
		sql += "IF NOT EXISTS "
	}
	if index.Idxname != "" {
		sql += pgx.Identifier{index.Idxname}.Sanitize()
	}
	return sql + " ON " + s.Relations[0].SQL() + " USING " + paper.Method + " (" + strings.Join(columns, ", ") + ")", paper, nil
}

var keySizes = []int{2048, 3072}

func className(ehl string, keyBits int) string {
	return fmt.Sprintf("ehl_%s_key_bits_%d", ehl, keyBits)
}

// options reads an operator class, as pg_dump prints it, and then WITH (…), as users write it.
func options(index *pg.IndexStmt) (*schema.PaperIndex, error) {
	paper := &schema.PaperIndex{Method: index.AccessMethod, EHL: "plus", KeyBits: sectopk.DefaultKeyBits}
	class := query.Names(index.IndexParams[0].GetIndexElem().Opclass)
	for ehl := range ehlKinds {
		for _, keyBits := range keySizes {
			if slices.Contains(class, className(ehl, keyBits)) {
				paper.EHL, paper.KeyBits = ehl, keyBits
			}
		}
	}
	invalid := sqlerr.New(sqlerr.InvalidParameterValue, "The options are ehl = 'plus' or 'bits', and key_bits = 2048 or 3072.",
		"invalid option for an index USING %s", paper.Method)
	for _, node := range index.Options {
		switch option := node.GetDefElem(); option.Defname {
		case "ehl":
			paper.EHL = option.Arg.GetString_().GetSval() + strings.Join(query.Names(option.Arg.GetTypeName().GetNames()), ".")
		case "key_bits":
			paper.KeyBits = int(option.Arg.GetInteger().GetIval())
		default:
			return nil, invalid
		}
	}
	_, known := ehlKinds[paper.EHL]
	if !known || !slices.Contains(keySizes, paper.KeyBits) {
		return nil, invalid
	}
	return paper, nil
}

// Alike picks one of each table's secjoin indexes, all with the same options. Only
// those share their keys.
func Alike(candidates [][]schema.Index) (chosen []schema.Index, err error) {
	for _, first := range candidates[0] {
		alike := func(other schema.Index) bool {
			return other.Paper.KeyBits == first.Paper.KeyBits && other.Paper.EHL == first.Paper.EHL
		}
		chosen = nil
		for _, indexes := range candidates {
			i := slices.IndexFunc(indexes, alike)
			if i < 0 {
				err = fmt.Errorf("secjoin indexes %q and %q have different options", first.Name, indexes[0].Name)
				break
			}
			chosen = append(chosen, indexes[i])
		}
		if len(chosen) == len(candidates) {
			return chosen, nil
		}
	}
	return nil, err
}
