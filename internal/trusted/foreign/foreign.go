// Package foreign enforces foreign keys.
package foreign

import (
	"context"
	"fmt"
	"maps"
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/trusted/cell"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/shadow"
	"blindrank/internal/trusted/sidecar"
	"blindrank/internal/trusted/txn"
	"blindrank/internal/trusted/vault"
)

// A parent's keys are looked up by their tags. From this many rows on all of its
// tags are read instead, so that S1 cannot link a load to the parents it uses.
const bulkRows = 100

// An Enforcer serves one session.
type Enforcer struct {
	tx *txn.Tx
	// apply stores what an action did to some shadows.
	apply func(context.Context, []*shadow.Shadow) error
	Deferral
}

// New returns an Enforcer whose actions are stored by apply.
func New(tx *txn.Tx, apply func(context.Context, []*shadow.Shadow) error) *Enforcer {
	return &Enforcer{tx: tx, apply: apply}
}

// A check is some values of a foreign key, each of which must have a parent or no child.
type check struct {
	key  schema.ForeignKey
	rows map[schema.Key]schema.Row // for each value, a row that has it
	// removed is set if the rows are the parent's, and gone. If not they are new children.
	removed, bulk bool
}

// Deferral is a transaction's checks that wait for its end, and its SET
// CONSTRAINTS. It is only ever appended to, so a copy is a savepoint.
type Deferral struct {
	checks   []check
	settings []*pg.ConstraintsSetStmt
}

func (d *Deferral) defers(key *schema.ForeignKey) bool {
	deferred := key.Deferred
	for _, set := range d.settings {
		if len(set.Constraints) == 0 || slices.ContainsFunc(set.Constraints, func(n *pg.Node) bool { return n.GetRangeVar().Relname == key.Name }) {
			deferred = set.Deferred
		}
	}
	return deferred && key.Deferrable
}

func (e *Enforcer) SetConstraints(ctx context.Context, set *pg.ConstraintsSetStmt) error {
	e.settings = append(slices.Clip(e.settings), set)
	return e.CheckDeferred(ctx, func(key *schema.ForeignKey) bool { return !e.defers(key) })
}

// CheckDeferred runs the waiting checks that are due.
func (e *Enforcer) CheckDeferred(ctx context.Context, due func(*schema.ForeignKey) bool) error {
	var waiting []check
	for _, c := range e.checks {
		if !due(&c.key) {
			waiting = append(waiting, c)
		} else if err := e.verify(ctx, c, true); err != nil {
			return err
		}
	}
	e.checks = waiting
	return nil
}

// References gathers the foreign keys of a table's new rows.
type References struct {
	table  *schema.Table
	checks []check
	Count  int
	Bulk   bool
}

func NewReferences(t *schema.Table) *References {
	r := &References{table: t}
	for _, key := range t.ForeignKeys {
		if key.Child == t.OID {
			r.checks = append(r.checks, check{key: key, rows: map[schema.Key]schema.Row{}})
		}
	}
	return r
}

func (r *References) Add(row schema.Row) error {
	r.Count++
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

// Less leaves out the values that replaced rows had. Their parents cannot go
// without meeting those rows.
func (r *References) Less(replaced []vault.Row) *References {
	for _, c := range r.checks {
		for _, row := range replaced {
			value, _ := r.table.Key(c.key.ChildColumns, row.Values)
			delete(c.rows, value)
		}
	}
	return r
}

func (e *Enforcer) CheckReferences(ctx context.Context, r *References) error {
	for _, c := range r.checks {
		if c.bulk = r.Bulk || r.Count >= bulkRows; len(c.rows) > 0 {
			if err := e.verifyOrDefer(ctx, c); err != nil {
				return err
			}
		}
	}
	return nil
}

func (e *Enforcer) verifyOrDefer(ctx context.Context, c check) error {
	if e.defers(&c.key) {
		e.checks = append(e.checks, c)
		return nil
	}
	return e.verify(ctx, c, false)
}

// verify runs a check. If it is late, its children may be gone by now.
func (e *Enforcer) verify(ctx context.Context, c check, late bool) error {
	parent, err := e.tx.LockTable(ctx, c.key.Parent, sidecar.RowShare)
	if err != nil {
		return err
	}
	unique := slices.IndexFunc(parent.UniqueKeys, func(k schema.UniqueKey) bool { return slices.Equal(k.Columns, c.key.ParentColumns) })
	missing, err := e.tx.Vault.Missing(ctx, parent, parent.UniqueKeys[unique], slices.Sorted(maps.Keys(c.rows)), c.bulk)
	if err != nil || len(missing) == 0 {
		return err
	}
	child, err := e.tx.LockTable(ctx, c.key.Child, sidecar.RowShare)
	if err != nil {
		return err
	}
	value := missing[0]
	if late || c.removed {
		orphans, err := e.children(ctx, child, &c.key, missing)
		if err != nil || len(orphans) == 0 {
			return err
		}
		value, _ = child.Key(c.key.ChildColumns, orphans[0].Values)
	}
	if c.removed {
		return e.referencedError(ctx, parent, child, &c.key, c.rows[value])
	}
	key, err := shadow.DescribeKey(ctx, e.tx, child, c.key.ChildColumns, c.rows[value], "")
	if err != nil {
		return err
	}
	return orphanError(child, &c.key, fmt.Sprintf(`%s is not present in table "%s".`, key, parent.Name))
}

func orphanError(child *schema.Table, key *schema.ForeignKey, detail string) error {
	failure := sqlerr.New(sqlerr.ForeignKeyViolation, "", `insert or update on table "%s" violates foreign key constraint "%s"`, child.Name, key.Name)
	failure.Detail, failure.SchemaName, failure.TableName, failure.ConstraintName = detail, child.Schema, child.Name, key.Name
	return failure
}

func (e *Enforcer) referencedError(ctx context.Context, parent, child *schema.Table, key *schema.ForeignKey, row schema.Row) error {
	text, err := shadow.DescribeKey(ctx, e.tx, parent, key.ParentColumns, row, "")
	if err != nil {
		return err
	}
	failure := sqlerr.New(sqlerr.ForeignKeyViolation, "", `update or delete on table "%s" violates foreign key constraint "%s" on table "%s"`,
		parent.Name, key.Name, child.Name)
	failure.Detail = fmt.Sprintf(`%s is still referenced from table "%s".`, text, child.Name)
	failure.SchemaName, failure.TableName, failure.ConstraintName = child.Schema, child.Name, key.Name
	return failure
}

// children returns the rows that refer to some values. It streams the table: an
// index on a column that repeats would show S1 how often.
func (e *Enforcer) children(ctx context.Context, child *schema.Table, key *schema.ForeignKey, values []schema.Key) (rows []vault.Row, err error) {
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
	snapshot := e.tx.Vault.Snapshot(child)
	if err := e.tx.Load(ctx, snapshot); err != nil {
		return nil, err
	}
	if err := e.tx.Inspection.CheckFallback(child.Name, fmt.Errorf("foreign key %q needs all of its rows", key.Name)); err != nil && snapshot.Rows > 0 {
		return nil, err
	}
	if err := find(e.tx.Vault, snapshot, vault.Keep(&rows)); err != nil || !e.tx.KeepsSnapshot || e.tx.Defined {
		return rows, err
	}
	// A child may have been committed since the transaction's snapshot.
	seen := map[enginewire.Handle]bool{}
	for _, row := range rows {
		seen[row.Handle] = true
	}
	latest := e.tx.Outside.Snapshot(child)
	if err := e.tx.Outside.Load(ctx, latest); err != nil {
		return nil, err
	}
	return rows, find(e.tx.Outside, latest, func(row vault.Row) error {
		if seen[row.Handle] || e.tx.Deleted[row.Handle] {
			return nil
		}
		return sqlerr.Concurrent()
	})
}

// CheckDefinition refuses those whose two sides could be equal with different tags.
func (e *Enforcer) CheckDefinition(ctx context.Context, t *schema.Table) error {
	for _, key := range t.ForeignKeys {
		child, err := e.tx.Table(ctx, key.Child)
		if err != nil {
			return err
		}
		parent, err := e.tx.Table(ctx, key.Parent)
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
