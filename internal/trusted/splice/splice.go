// Package splice makes a statement read rows from the proxy, in place of its
// encrypted tables.
package splice

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/fetch"
	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/sidecar"
	"blindrank/internal/trusted/spool"
	"blindrank/internal/trusted/txn"
	"blindrank/internal/trusted/vault"
)

// A Statement is the user's, ready for the sidecar.
type Statement struct {
	SQL    string
	Params []query.Param

	tx     *txn.Tx
	bound  *query.Bound
	spools []string // temporary ones
}

// A Runner runs a statement in the sidecar, and returns its command tag.
type Runner func(*Statement) (tag string, err error)

// Build fetches the rows of a read, and splices them into its statement. Those of
// a relation that the statement changes or locks go to divert instead, which may
// name a table to read in that relation's place. If divert is nil, a relation that
// is only locked is read like any other.
func Build(ctx context.Context, tx *txn.Tx, read *fetch.Read, divert func(relation int, rows vault.Stream) (item string, err error)) (*Statement, error) {
	b := read.Bound
	s := &Statement{Params: slices.Clone(b.Params), tx: tx, bound: b}
	items := map[int]string{}           // by relation
	whole := map[*schema.Table]string{} // a table is streamed once, however often it is named
	counts, err := read.Fetch(ctx, func(part fetch.Part) error {
		i, t := part.Relation, b.Tables[part.Relation]
		if divert != nil && b.Relations[i].Shadowed() {
			item, err := divert(i, part.Rows)
			if item != "" {
				items[i] = item
			}
			return err
		}
		if b.Relations[i].Written {
			return nil // only explained: its shadow stays in the text
		}
		var err error
		locked := b.Relations[i].Locking != nil
		if !part.Whole || locked {
			items[i], err = s.deliver(ctx, t, part.Rows, locked)
			return err
		}
		if whole[t] == "" {
			whole[t], err = s.deliver(ctx, t, part.Rows, locked)
		}
		items[i] = whole[t] + s.copyColumns(b.Relations[i], t)
		return err
	})
	if err != nil {
		return nil, err
	}
	s.SQL = b.Splice(items, counts...)
	return s, nil
}

// Read runs a statement that changes and locks no stored row.
func Read(ctx context.Context, tx *txn.Tx, read *fetch.Read, run Runner) (tag string, err error) {
	s, err := Build(ctx, tx, read, nil)
	if err != nil {
		return "", err
	}
	tag, err = run(s)
	if err != nil {
		return "", sqlerr.Unlocate(err)
	}
	return tag, s.DropSpools(ctx)
}

// deliver hands rows to the sidecar, and returns a FROM item that reads them.
func (s *Statement) deliver(ctx context.Context, t *schema.Table, rows vault.Stream, locked bool) (string, error) {
	// COPY takes no parameters. Only a table can be sampled or locked, or has a
	// primary key for GROUP BY to rely on.
	if s.bound.Tree.GetCopyStmt() != nil || s.bound.Samples || locked || s.bound.Groups || rows.Rows > spool.MaxArrayRows {
		made, err := spool.Make(ctx, s.tx, t, rows, s.bound.Groups)
		if made.Temporary {
			s.spools = append(s.spools, made.Name)
		}
		return made.Name, err
	}
	array, err := spool.Array(t, rows)
	s.Params = append(s.Params, array)
	return fmt.Sprintf("pg_catalog.unnest($%d)", len(s.Params)), err
}

// copyColumns keeps COPY TO from listing generated columns, which a spool holds
// as ordinary ones.
func (s *Statement) copyColumns(relation query.Relation, t *schema.Table) string {
	statement := s.bound.Tree.GetCopyStmt()
	if statement.GetRelation() != relation.Node || len(statement.Attlist) > 0 {
		return ""
	}
	var stored []int
	for _, c := range t.Columns {
		if !c.Generated {
			stored = append(stored, c.Number)
		}
	}
	if len(stored) == 0 {
		return ""
	}
	return " (" + t.List(stored, "%s") + ")"
}

// DropSpools frees the statement's spools early in a long transaction, unless a
// cursor still reads them.
func (s *Statement) DropSpools(ctx context.Context) error {
	open := s.bound.RowLimit > 0 || s.bound.Tree.GetDeclareCursorStmt() != nil
	if len(s.spools) == 0 || open || !s.tx.Explicit || s.tx.Conn.Status != sidecar.Active {
		return nil
	}
	return s.tx.Conn.Exec(ctx, "DROP TABLE "+strings.Join(s.spools, ", "))
}
