package foreign

import (
	"context"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5/pgconn"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/rowlock"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/shadow"
	"blindrank/internal/trusted/sidecar"
	"blindrank/internal/trusted/txn"
	"blindrank/internal/trusted/vault"
)

// check requires each of an event's values to have a parent, or no child. If it is
// late, the new children may be gone by now.
func (e *Enforcer) check(ctx context.Context, ev event, late bool) error {
	parent, err := e.tx.LockTable(ctx, ev.key.Parent, sidecar.RowShare)
	if err != nil {
		return err
	}
	missing, err := e.missingParents(ctx, parent, ev)
	if err != nil {
		return err
	}
	missing = append(slices.Clip(ev.partial), missing...)
	if len(missing) == 0 {
		return nil
	}
	child, err := e.tx.LockTable(ctx, ev.key.Child, sidecar.RowShare)
	if err != nil {
		return err
	}

	value := missing[0]
	if late || ev.cause != newChildren {
		// A key that is NOT VALID may have older orphans, which are not this event's.
		orphans, err := e.children(ctx, child, &ev.key, missing, rowlock.KeyShare, ev.cause == newChildren)
		if err != nil || len(orphans) == 0 {
			return err
		}
		value, _ = child.Key(ev.key.ChildColumns, orphans[0].Values)
	}
	if ev.cause != newChildren {
		return e.referencedError(ctx, child, ev, value)
	}
	return e.orphanError(ctx, parent, ev, value)
}

// missingParents locks the keys of an event's values, and returns those that no parent has.
func (e *Enforcer) missingParents(ctx context.Context, parent *schema.Table, ev event) ([]schema.Key, error) {
	values := ev.values()
	if len(values) == 0 {
		return nil, nil
	}
	target := func(value schema.Key) rowlock.Target { return rowlock.Key(parent, ev.key.ParentColumns, value) }
	for _, value := range values {
		if err := e.tx.Locks().Lock(ctx, target(value), rowlock.KeyShare); err != nil {
			return nil, err
		}
	}
	unique := slices.IndexFunc(parent.UniqueKeys, func(k schema.UniqueKey) bool { return slices.Equal(k.Columns, ev.key.ParentColumns) })
	missing, err := e.tx.Vault.Missing(ctx, parent, parent.UniqueKeys[unique], values, ev.bulk)
	if err != nil || !e.tx.KeepsSnapshot {
		return missing, err
	}

	// The answer is from the transaction's snapshot, which others may have outdated.
	if len(missing) > 0 && e.tx.Former(parent) != nil {
		return nil, sqlerr.Concurrent()
	}
	for _, value := range values {
		if _, absent := slices.BinarySearch(missing, value); !absent && e.tx.Locks().Outdated(target(value)) {
			return nil, sqlerr.Concurrent()
		}
	}
	return missing, nil
}

// children locks and returns the rows that refer to some values: all of them, or only
// those that the transaction wrote.
func (e *Enforcer) children(ctx context.Context, child *schema.Table, key *schema.ForeignKey, values []schema.Key,
	strength rowlock.Strength, onlyOwn bool,
) ([]vault.Row, error) {
	wanted := map[schema.Key]bool{}
	for _, value := range values {
		wanted[value] = true
	}
	refers := func(row vault.Row) bool {
		value, _ := child.Key(key.ChildColumns, row.Values)
		return wanted[value] && (!onlyOwn || e.tx.Vault.Wrote(row.Run))
	}
	for {
		rows, err := e.lockChildren(ctx, child, key, refers, strength)
		if e.tx.KeepsSnapshot || !sqlerr.Is(err, sqlerr.SerializationFailure) {
			return rows, err
		}
	}
}

// lockChildren streams the table: an index on a column that repeats would show S1 how often.
func (e *Enforcer) lockChildren(ctx context.Context, child *schema.Table, key *schema.ForeignKey, refers func(vault.Row) bool,
	strength rowlock.Strength,
) (rows []vault.Row, err error) {
	defer e.tx.Look()()
	all, err := e.tx.Latest(ctx, child)
	if err != nil || all.Rows == 0 {
		return nil, err
	}
	if err := e.tx.Inspection.CheckFallback(child.Name, fmt.Errorf("foreign key %q needs all of its rows", key.Name)); err != nil {
		return nil, err
	}
	if err := all.Where(refers).Each(vault.Keep(&rows)); err != nil {
		return nil, err
	}
	locks := make([]txn.RowLock, len(rows))
	for i, row := range rows {
		locks[i] = txn.RowLock{Row: e.tx.Row(child, row), Strength: strength}
	}
	return rows, e.tx.LockRows(ctx, child, locks)
}

// orphanError words the failure of a new child's value.
func (e *Enforcer) orphanError(ctx context.Context, parent *schema.Table, ev event, value schema.Key) error {
	child := ev.table
	detail := "MATCH FULL does not allow mixing of null and nonnull key values."
	if row := ev.rows[value]; row != nil {
		key, err := shadow.DescribeKey(ctx, e.tx, child, ev.key.ChildColumns, row, "")
		if err != nil {
			return err
		}
		detail = fmt.Sprintf(`%s is not present in table "%s".`, key, parent.Name)
	}
	return violation(child, &ev.key, detail, `insert or update on table "%s" violates foreign key constraint "%s"`, child.Name, ev.key.Name)
}

// referencedError words the failure of a removed parent's value.
func (e *Enforcer) referencedError(ctx context.Context, child *schema.Table, ev event, value schema.Key) error {
	key, err := shadow.DescribeKey(ctx, e.tx, ev.table, ev.key.ParentColumns, ev.rows[value], "")
	if err != nil {
		return err
	}
	if ev.action() == schema.Restrict && e.tx.Conn.MajorVersion() >= 18 {
		failure := violation(child, &ev.key, fmt.Sprintf(`%s is referenced from table "%s".`, key, child.Name),
			`update or delete on table "%s" violates RESTRICT setting of foreign key constraint "%s" on table "%s"`, ev.table.Name, ev.key.Name, child.Name)
		failure.Code = sqlerr.RestrictViolation
		return failure
	}
	return violation(child, &ev.key, fmt.Sprintf(`%s is still referenced from table "%s".`, key, child.Name),
		`update or delete on table "%s" violates foreign key constraint "%s" on table "%s"`, ev.table.Name, ev.key.Name, child.Name)
}

func violation(child *schema.Table, key *schema.ForeignKey, detail, format string, args ...any) *pgconn.PgError {
	e := sqlerr.New(sqlerr.ForeignKeyViolation, "", format, args...)
	e.Detail = detail
	e.SchemaName, e.TableName, e.ConstraintName = child.Schema, child.Name, key.Name
	return e
}
