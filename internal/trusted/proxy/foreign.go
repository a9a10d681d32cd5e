package proxy

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/trusted/cell"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/sidecar"
	"blindrank/internal/trusted/vault"
)

// A parent's keys are looked up by their tags. From this many rows on all of its
// tags are read instead, so that S1 cannot link a load to the parents it uses.
const bulkRows = 100

// A check is some values of a foreign key, each of which must have a parent or no child.
type check struct {
	key  schema.ForeignKey
	rows map[schema.Key]schema.Row // for each value, a row that has it
	// removed is set if the rows are the parent's, and gone. If not they are new children.
	removed, bulk bool
}

// deferral is a transaction's checks that wait for its end, and its SET
// CONSTRAINTS. It is only ever appended to, so a copy is a savepoint.
type deferral struct {
	checks   []check
	settings []*pg.ConstraintsSetStmt
}

func (d *deferral) defers(key *schema.ForeignKey) bool {
	deferred := key.Deferred
	for _, set := range d.settings {
		if len(set.Constraints) == 0 || slices.ContainsFunc(set.Constraints, func(n *pg.Node) bool { return n.GetRangeVar().Relname == key.Name }) {
			deferred = set.Deferred
		}
	}
	return deferred && key.Deferrable
}

func (s *session) setConstraints(ctx context.Context, set *pg.ConstraintsSetStmt) error {
	s.tx.settings = append(slices.Clip(s.tx.settings), set)
	return s.checkDeferred(ctx, func(key *schema.ForeignKey) bool { return !s.tx.defers(key) })
}

// checkDeferred runs the waiting checks that are due.
func (s *session) checkDeferred(ctx context.Context, due func(*schema.ForeignKey) bool) error {
	var waiting []check
	for _, c := range s.tx.checks {
		if !due(&c.key) {
			waiting = append(waiting, c)
		} else if err := s.verify(ctx, c, true); err != nil {
			return err
		}
	}
	s.tx.checks = waiting
	return nil
}

// references gathers the foreign keys of a table's new rows.
type references struct {
	table  *schema.Table
	checks []check
	count  int
	bulk   bool
}

func newReferences(t *schema.Table) *references {
	r := &references{table: t}
	for _, key := range t.ForeignKeys {
		if key.Child == t.OID {
			r.checks = append(r.checks, check{key: key, rows: map[schema.Key]schema.Row{}})
		}
	}
	return r
}

func (r *references) add(row schema.Row) error {
	r.count++
	for _, c := range r.checks {
		switch value, nulls := r.table.Key(c.key.ChildColumns, row); {
		case nulls == 0 && c.rows[value] == nil:
			c.rows[value] = row.Clone()
		case nulls > 0 && nulls < len(c.key.ChildColumns) && c.key.MatchFull:
			return orphanError(r.table, &c.key, "MATCH FULL does not allow mixing of null and nonnull key values.")
		}
	}
	return nil
}

// less leaves out the values that replaced rows had. Their parents cannot go
// without meeting those rows.
func (r *references) less(replaced []vault.Row) *references {
	for _, c := range r.checks {
		for _, row := range replaced {
			value, _ := r.table.Key(c.key.ChildColumns, row.Values)
			delete(c.rows, value)
		}
	}
	return r
}

func (s *session) checkReferences(ctx context.Context, r *references) error {
	for _, c := range r.checks {
		if c.bulk = r.bulk || r.count >= bulkRows; len(c.rows) > 0 {
			if err := s.verifyOrDefer(ctx, c); err != nil {
				return err
			}
		}
	}
	return nil
}

func (s *session) verifyOrDefer(ctx context.Context, c check) error {
	if s.tx.defers(&c.key) {
		s.tx.checks = append(s.tx.checks, c)
		return nil
	}
	return s.verify(ctx, c, false)
}

// verify runs a check. If it is late, its children may be gone by now.
func (s *session) verify(ctx context.Context, c check, late bool) error {
	parent, err := s.lockTable(ctx, c.key.Parent, sidecar.RowShare)
	if err != nil {
		return err
	}
	unique := slices.IndexFunc(parent.UniqueKeys, func(k schema.UniqueKey) bool { return slices.Equal(k.Columns, c.key.ParentColumns) })
	missing, err := s.vault.Missing(ctx, parent, parent.UniqueKeys[unique], slices.Sorted(maps.Keys(c.rows)), c.bulk)
	if err != nil || len(missing) == 0 {
		return err
	}
	child, err := s.lockTable(ctx, c.key.Child, sidecar.RowShare)
	if err != nil {
		return err
	}
	value := missing[0]
	if late || c.removed {
		orphans, err := s.children(ctx, child, &c.key, missing)
		if err != nil || len(orphans) == 0 {
			return err
		}
		value, _ = child.Key(c.key.ChildColumns, orphans[0].Values)
	}
	if c.removed {
		return s.referencedError(ctx, parent, child, &c.key, c.rows[value])
	}
	key, err := s.describeKey(ctx, child, c.key.ChildColumns, c.rows[value], "")
	if err != nil {
		return err
	}
	return orphanError(child, &c.key, fmt.Sprintf(`%s is not present in table "%s".`, key, parent.Name))
}

func orphanError(child *schema.Table, key *schema.ForeignKey, detail string) error {
	e := sqlerr.New(sqlerr.ForeignKeyViolation, "", `insert or update on table "%s" violates foreign key constraint "%s"`, child.Name, key.Name)
	e.Detail, e.SchemaName, e.TableName, e.ConstraintName = detail, child.Schema, child.Name, key.Name
	return e
}

func (s *session) referencedError(ctx context.Context, parent, child *schema.Table, key *schema.ForeignKey, row schema.Row) error {
	text, err := s.describeKey(ctx, parent, key.ParentColumns, row, "")
	if err != nil {
		return err
	}
	e := sqlerr.New(sqlerr.ForeignKeyViolation, "", `update or delete on table "%s" violates foreign key constraint "%s" on table "%s"`,
		parent.Name, key.Name, child.Name)
	e.Detail = fmt.Sprintf(`%s is still referenced from table "%s".`, text, child.Name)
	e.SchemaName, e.TableName, e.ConstraintName = child.Schema, child.Name, key.Name
	return e
}

// children returns the rows that refer to some values. It streams the table: an
// index on a column that repeats would show S1 how often.
func (s *session) children(ctx context.Context, child *schema.Table, key *schema.ForeignKey, values []schema.Key) (rows []vault.Row, err error) {
	wanted := map[schema.Key]bool{}
	for _, value := range values {
		wanted[value] = true
	}
	find := func(v *vault.Vault, snapshot *vault.Snapshot, visit vault.Visitor) error {
		return v.ReadAll(ctx, snapshot, func(row vault.Row) error {
			if value, _ := child.Key(key.ChildColumns, row.Values); wanted[value] {
				return visit(row)
			}
			return nil
		})
	}
	snapshot := s.vault.Snapshot(child)
	if err := s.snapshot(ctx, snapshot); err != nil {
		return nil, err
	}
	if allowed, _ := parseFallback(s.fallback); !allowed && snapshot.Rows > 0 {
		return nil, errNoFallback(child, fmt.Errorf("foreign key %q needs all of its rows", key.Name))
	}
	if err := find(s.vault, snapshot, keep(&rows)); err != nil || !s.tx.snapshot || s.tx.defined {
		return rows, err
	}
	// A child may have been committed since the transaction's snapshot.
	seen := map[enginewire.Handle]bool{}
	for _, row := range rows {
		seen[row.Handle] = true
	}
	latest := s.outside.Snapshot(child)
	if err := s.outside.Load(ctx, latest); err != nil {
		return nil, err
	}
	return rows, find(s.outside, latest, func(row vault.Row) error {
		if seen[row.Handle] || s.tx.deleted[row.Handle] {
			return nil
		}
		return errConcurrent
	})
}

// checkForeignKeys refuses those whose two sides could be equal with different tags.
func (s *session) checkForeignKeys(ctx context.Context, t *schema.Table) error {
	for _, key := range t.ForeignKeys {
		child, err := s.table(ctx, key.Child)
		if err != nil {
			return err
		}
		parent, err := s.table(ctx, key.Parent)
		if err != nil {
			return err
		}
		for i, number := range key.ChildColumns {
			a, b := &child.Columns[child.Index(number)], &parent.Columns[parent.Index(key.ParentColumns[i])]
			integers := cell.Of(a).Kind.IsInteger() && cell.Of(b).Kind.IsInteger()
			if a.Canonical() == nil || a.BaseType != b.BaseType && !integers && (!a.Varying() || !b.Varying()) {
				return sqlerr.Unsupported("Give both columns one type.", "foreign key %q cannot match %s with %s", key.Name, a.TypeName, b.TypeName)
			}
		}
	}
	return nil
}

func columnNames(t *schema.Table, numbers []int, format string) string {
	names := make([]string, len(numbers))
	for i, number := range numbers {
		names[i] = fmt.Sprintf(format, t.Columns[t.Index(number)].SQL())
	}
	return strings.Join(names, ", ")
}
