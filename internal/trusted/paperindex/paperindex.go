// Package paperindex defines and builds the paper's indexes: sectopk and secjoin.
package paperindex

import (
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"

	"blindrank/internal/paper/sectopk"
	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/schema"
)

// Parse returns the options of one of the paper's indexes, and the
// B-tree that stands for it in the sidecar's catalog.
func Parse(s *query.Statement) (sql string, paper *schema.PaperIndex, err error) {
	index := s.Tree.GetIndexStmt()
	paper = &schema.PaperIndex{Method: index.AccessMethod, EHL: "plus", KeyBits: sectopk.DefaultKeyBits}
	for _, node := range index.Options {
		switch option := node.GetDefElem(); option.Defname {
		case "ehl":
			paper.EHL = option.Arg.GetString_().GetSval() + strings.Join(query.Names(option.Arg.GetTypeName().GetNames()), ".")
		case "key_bits":
			paper.KeyBits = int(option.Arg.GetInteger().GetIval())
		default:
			paper.EHL = ""
		}
	}
	if paper.EHL != "plus" && paper.EHL != "bits" || paper.KeyBits != 2048 && paper.KeyBits != 3072 {
		return "", nil, sqlerr.New(sqlerr.InvalidParameterValue, "The options are ehl = 'plus' or 'bits', and key_bits = 2048 or 3072.",
			"invalid option for an index USING %s", paper.Method)
	}
	var columns []string
	for _, node := range index.IndexParams {
		columns = append(columns, pgx.Identifier{node.GetIndexElem().Name}.Sanitize())
	}
	if index.Unique || index.WhereClause != nil || len(index.IndexIncludingParams) > 0 || slices.Contains(columns, `""`) {
		return "", nil, sqlerr.Unsupported("List plain columns.", "an index USING %s cannot be unique or partial, or have expressions", paper.Method)
	}
	sql = "CREATE INDEX "
	if index.IfNotExists {
		sql += "IF NOT EXISTS "
	}
	if index.Idxname != "" {
		sql += pgx.Identifier{index.Idxname}.Sanitize()
	}
	return sql + " ON " + s.Relations[0].SQL() + " (" + strings.Join(columns, ", ") + ")", paper, nil
}
