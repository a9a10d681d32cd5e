// Package splice makes a statement read rows from the proxy, in place of its
// encrypted tables.
//
// Each mention of a table becomes another FROM item with the same name:
// unnest of an array parameter if the rows are few, or else a spool, which for a table
// that is read whole has only the columns in use (whole.go). The rest of the
// text stays as the user wrote it, so the sidecar gives PostgreSQL's own answer.
// All that is added is the servers' totals, and a sort key that breaks ties (ties.go).
package splice

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/demand"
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
	demand *demand.Demand // once a spool needs it
	spools []spool.Spool  // temporary ones
}

// A Runner runs a statement in the sidecar, and returns its command tag.
type Runner func(*Statement) (tag string, err error)

// A source is a FROM item with some of a table's rows.
type source struct {
	sql     string
	ownType bool // its rows are not of that table's row type
}

// Build fetches the rows of a read, and splices them into its statement. Those of
// a relation that the statement changes or locks go to divert instead, which may
// name a table to read in that relation's place. If divert is nil, a relation that
// is only locked is read like any other.
func Build(ctx context.Context, tx *txn.Tx, read *fetch.Read, divert func(relation int, rows vault.Stream) (item string, err error)) (*Statement, error) {
	b := read.Bound
	s := &Statement{Params: slices.Clone(b.Params), tx: tx, bound: b}
	var whole []fetch.Part        // are read last, and together
	positions := map[int]string{} // by relation: a sort key that gives its rows' order
	take := func(part fetch.Part) (found source, err error) {
		relation := &b.Relations[part.Relation]
		positioned := needsPosition(read, part)
		if positioned && (relation.Shadowed() || b.NeedsRowType(part.Relation, b.ColumnNames())) {
			positioned = false
			positions[part.Relation], part.Rows, err = s.positionByValue(part)
			if err != nil {
				return source{}, err
			}
		}
		switch {
		case divert != nil && relation.Shadowed():
			name, err := divert(part.Relation, part.Rows)
			return source{name, true}, err
		case relation.Written: // it is only explained, and its shadow stays in the text
			return source{}, nil
		case positioned:
			positions[part.Relation] = s.alias(part.Relation) + ".ctid"
			return s.spoolAll(ctx, part.Rows, part.Relation)
		case !part.Whole:
			return s.deliver(ctx, part.Rows, part.Relation)
		}
		whole = append(whole, part)
		return source{}, nil
	}

	items := map[int]string{} // by relation
	totals, err := read.Fetch(ctx, func(part fetch.Part) error {
		found, err := take(part)
		if err != nil || found.sql == "" {
			return err
		}
		items[part.Relation], err = s.fit(part.Relation, found)
		return err
	})
	if err != nil {
		return nil, err
	}
	sources, err := s.deliverWhole(ctx, read, whole)
	if err != nil {
		return nil, err
	}
	for _, part := range whole {
		items[part.Relation], err = s.fit(part.Relation, sources[b.Tables[part.Relation]])
		if err != nil {
			return nil, err
		}
	}
	if err := tx.Vault.Confirm(ctx); err != nil {
		return nil, err
	}
	s.SQL = b.Splice(items, slices.Concat(totals, s.breakTies(read, positions), b.QuoteIsolated())...)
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

// deliver hands the sidecar whole rows for some relations, all of one table.
func (s *Statement) deliver(ctx context.Context, rows vault.Stream, relations ...int) (source, error) {
	if t := s.bound.Tables[relations[0]]; s.fitsArray(t, rows) {
		return s.array(t, rows)
	}
	return s.spoolAll(ctx, rows, relations...)
}

func (s *Statement) fitsArray(t *schema.Table, rows vault.Stream) bool {
	// Only a table can be sampled, or has a primary key for GROUP BY to rely on.
	needsTable := s.bound.Samples || s.bound.Groups
	return s.takesParams() && !needsTable && spool.Fits(t, rows.Rows)
}

func (s *Statement) takesParams() bool {
	return s.bound.Tree.GetCopyStmt() == nil && len(s.bound.Isolated) == 0
}

// array delivers rows as a parameter.
func (s *Statement) array(t *schema.Table, rows vault.Stream) (source, error) {
	array, err := spool.Array(t, rows)
	s.Params = append(s.Params, array)
	return source{sql: fmt.Sprintf("pg_catalog.unnest($%d)", len(s.Params))}, err
}

// spoolAll delivers whole rows in a table.
func (s *Statement) spoolAll(ctx context.Context, rows vault.Stream, relations ...int) (source, error) {
	design := s.design(relations)
	design.Columns = spool.Whole(design.Table).Columns
	design.Analyzed = design.Analyzed && rows.Rows > spool.MaxArrayRows
	return s.spool(ctx, design, rows)
}

func (s *Statement) spool(ctx context.Context, design spool.Design, rows vault.Stream) (source, error) {
	made, err := spool.Make(ctx, s.tx, design, rows)
	if made.Temporary {
		s.spools = append(s.spools, made)
	}
	return source{made.Name, true}, err
}

// fit returns a FROM item that differs from a relation in nothing that the statement uses.
func (s *Statement) fit(i int, rows source) (string, error) {
	b := s.bound
	relation, t := &b.Relations[i], b.Tables[i]
	if copying := b.Tree.GetCopyStmt(); copying.GetRelation() == relation.Node && len(copying.Attlist) == 0 {
		return withoutGenerated(rows.sql, t), nil
	}
	if !rows.ownType && relation.Locking != nil {
		rows = source{"(SELECT * FROM " + rows.sql + ")", true} // FOR UPDATE OF cannot name a function
	}
	if !rows.ownType || !b.NeedsRowType(i, b.ColumnNames()) {
		return rows.sql, nil
	}
	if b.Samples || relation.Locking != nil {
		return "", sqlerr.Unsupported("Name its columns, or use ROW(t.*)::t.",
			"table %q cannot be used as a whole row in this way in a statement that samples or locks it", t.Name)
	}
	return query.Retype(rows.sql, t.SQL()), nil
}

// withoutGenerated keeps COPY TO from listing generated columns, which a spool
// holds as ordinary ones.
func withoutGenerated(spoolName string, t *schema.Table) string {
	var stored []int
	for _, c := range t.Columns {
		if !c.Generated {
			stored = append(stored, c.Number)
		}
	}
	if len(stored) == 0 {
		return "(SELECT FROM " + spoolName + ")"
	}
	return spoolName + " (" + t.List(stored, "%s") + ")"
}

// DropSpools frees the statement's spools early in a long transaction, unless a
// cursor still reads them.
func (s *Statement) DropSpools(ctx context.Context) error {
	open := s.bound.Suspends || s.bound.Tree.GetDeclareCursorStmt() != nil
	if len(s.spools) == 0 || open || !s.tx.Explicit || s.tx.Conn.Status != sidecar.Active {
		return nil
	}
	var names []string
	for _, made := range s.spools {
		names = append(names, made.Name)
		s.tx.Sidecar.Room.Return(s.tx.Conn, made.Room)
	}
	return s.tx.Conn.Exec(ctx, "DROP TABLE "+strings.Join(names, ", "))
}
