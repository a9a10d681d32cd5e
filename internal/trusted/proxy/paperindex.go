package proxy

import (
	"bytes"
	"context"
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"

	"blindrank/internal/paper/ehl"
	"blindrank/internal/paper/sectopk"
	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/cell"
	"blindrank/internal/trusted/plan"
	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/sidecar"
	"blindrank/internal/trusted/vault"
)

// parsePaperIndex returns the options of one of the paper's indexes, and the
// B-tree that stands for it in the sidecar's catalog.
func parsePaperIndex(s *query.Statement) (sql string, paper *schema.PaperIndex, err error) {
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
	if sql = "CREATE INDEX "; index.IfNotExists {
		sql += "IF NOT EXISTS "
	}
	if index.Idxname != "" {
		sql += pgx.Identifier{index.Idxname}.Sanitize()
	}
	return sql + " ON " + s.Relations[0].SQL() + " (" + strings.Join(columns, ", ") + ")", paper, nil
}

// buildIndexes builds those of a table's indexes that are missing or stale, or forced.
func (j *job) buildIndexes(ctx context.Context, oid uint32, forced func(schema.Index) bool) error {
	t, err := j.lockTable(ctx, oid, sidecar.AccessShare)
	if err != nil || !slices.ContainsFunc(t.Indexes, func(i schema.Index) bool { return i.Paper != nil }) {
		return err
	}
	snapshot := j.vault.Snapshot(t)
	if err := j.snapshot(ctx, snapshot); err != nil {
		return err
	}
	for _, index := range t.Indexes {
		if index.Paper != nil && err == nil {
			_, err = j.openIndex(ctx, snapshot, index, forced(index))
		}
	}
	return err
}

// openIndex returns an index of just a snapshot's rows. An index never changes,
// so if the table has been written since, it is built again.
func (j *job) openIndex(ctx context.Context, snapshot *vault.Snapshot, index schema.Index, forced bool) (*vault.Index, error) {
	source := plan.NewSource(snapshot, j.vault.Keys) // a statement's own numbers its columns within a join
	id := j.vault.Keys.RelationID(index.Paper.Number)
	content := sha256.Sum256(fmt.Append(nil, source.Runs, source.Dead))
	stored, err := j.vault.Index(ctx, id)
	if err != nil || stored != nil && bytes.Equal(stored.Metadata, content[:]) && !forced {
		return stored, err
	}
	spec := &vault.IndexSpec{
		ID: id, Table: source.ID, ForJoins: index.Paper.Method == "secjoin",
		Metadata: content[:], OnProgress: j.progress("encrypted %d of %d list entries"),
		Options: sectopk.Options{KeyBits: index.Paper.KeyBits, EHL: map[string]ehl.Kind{"plus": ehl.Plus, "bits": ehl.Bits}[index.Paper.EHL]},
	}
	var columns []*plan.Column
	var values []func(schema.Row) (int64, bool)
	for _, number := range slices.Compact(slices.Sorted(slices.Values(index.Columns))) {
		column := source.Columns()[source.Table.Index(number)]
		if kind := column.Cells.Kind; !kind.Ordered() && (kind != cell.Hashed || !spec.ForJoins) {
			return nil, sqlerr.Unsupported("List numbers, dates or times, or for secjoin also text or uuid keys.", "an index USING %s cannot hold column %q of type %s",
				index.Paper.Method, column.Name, column.TypeName)
		}
		columns = append(columns, column)
		spec.Columns, values = append(spec.Columns, sectopk.Attribute{ID: column.ID()}), append(values, column.IndexValues())
	}
	j.notice("encrypting index %q: %d rows, under a %d-bit key", index.Name, source.Rows, index.Paper.KeyBits)
	err = j.vault.ReadAll(ctx, source.Snapshot, func(row vault.Row) error {
		spec.Handles = append(spec.Handles, row.Handle)
		for i, column := range columns {
			a := &spec.Columns[i]
			value, present := values[i](row.Values)
			if a.Values, a.Nulls = append(a.Values, value), append(a.Nulls, !present); spec.ForJoins {
				a.Keys = append(a.Keys, column.JoinKey(row.Values))
			}
		}
		return nil
	})
	if err == nil {
		err = j.beginStorage(ctx)
	}
	if err == nil {
		err = j.vault.DropIndex(ctx, id)
	}
	if err == nil {
		err = j.vault.BuildIndex(ctx, spec)
	}
	if err != nil {
		return nil, err
	}
	return j.vault.Index(ctx, id)
}
