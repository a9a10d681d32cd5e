package foreign

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/jackc/pgx/v5/pgconn"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/rowlock"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/shadow"
	"blindrank/internal/trusted/sidecar"
	"blindrank/internal/trusted/vault"
)

// A question is a check that waits for storage's answer.
type question struct {
	*event
	parent   *schema.Table
	presence *vault.Presence
}

// check requires each value of some events to have a parent, or no child. If it is
// late, the new children may be gone by now. The questions share one round trip, with
// the statement's own writes.
func (e *Enforcer) check(ctx context.Context, events []*event, late bool) error {
	var questions []question
	for _, ev := range events {
		if ev.entries.Len() == 0 {
			// PostgreSQL locks the parent before it finds that a new row's key is NULL, and then lets go.
			if err := e.tx.Conn.AwaitLock(ctx, ev.key.Parent, sidecar.RowShare); err != nil {
				return err
			}
			continue
		}
		q, err := e.ask(ctx, ev)
		if err != nil {
			return err
		}
		questions = append(questions, q)
	}
	if err := e.tx.Vault.Settle(ctx); err != nil {
		return err
	}
	for _, q := range questions {
		if err := q.parts(func(p part) error { return e.judge(ctx, q, p, late) }); err != nil {
			return err
		}
	}
	return nil
}

func (q question) target(value schema.Key) rowlock.Target {
	return rowlock.Key(q.parent, q.key.ParentColumns, value)
}

// ask locks the keys of an event's values, and asks which of them a parent has.
func (e *Enforcer) ask(ctx context.Context, ev *event) (q question, err error) {
	q.event = ev
	q.parent, err = e.tx.LockTable(ctx, ev.key.Parent, sidecar.RowShare)
	if err != nil {
		return q, err
	}
	lock := func(target rowlock.Target) error { return e.tx.Locks().Lock(ctx, target, rowlock.KeyShare) }
	if ev.entries.Len() > rowlock.MaxSingle {
		lock = func(target rowlock.Target) error { return e.tx.Locks().ShareInBulk(ctx, target) }
	}
	var asked []schema.Key
	err = ev.parts(func(p part) error {
		values := valuesOf(p.whole)
		for _, value := range values {
			if err := lock(q.target(value)); err != nil {
				return err
			}
		}
		if !ev.bulk {
			asked = append(asked, values...)
		}
		return nil
	})
	if err != nil {
		return q, err
	}
	key, _ := parentKey(q.parent, &ev.key)
	if ev.bulk {
		q.presence, err = e.tx.Vault.ReadPresence(ctx, q.parent, key, &e.tx.Scratch)
	} else {
		q.presence = e.tx.Vault.AskPresence(q.parent, key, asked)
	}
	return q, err
}

// judge checks one part of a question that has been answered.
func (e *Enforcer) judge(ctx context.Context, q question, p part, late bool) error {
	missing, err := e.missingParents(q, valuesOf(p.whole))
	if err != nil || len(missing)+len(p.partial) == 0 {
		return err
	}
	child, err := e.tx.LockTable(ctx, q.key.Child, sidecar.RowShare)
	if err != nil {
		return err
	}

	value := append(valuesOf(p.partial), missing...)[0]
	if late || q.cause != newChildren {
		orphaned := maps.Clone(p.partial)
		for _, value := range missing {
			orphaned[value] = p.whole[value]
		}
		// A key that is NOT VALID may have older orphans, which are not this event's.
		counts := func(row vault.Row) bool { return q.cause != newChildren || e.tx.Vault.Wrote(row.Run) }
		orphans, err := e.children(ctx, child, q.event, orphaned, counts, rowlock.KeyShare)
		if err != nil || orphans.Rows.Len() == 0 {
			return err
		}
		value = orphans.first
	}
	if q.cause != newChildren {
		return e.referencedError(ctx, child, p, value)
	}
	return e.orphanError(ctx, q.parent, p, value)
}

// missingParents returns those of some values that no parent has.
func (e *Enforcer) missingParents(q question, values []schema.Key) ([]schema.Key, error) {
	missing, err := q.presence.Missing(values)
	if err != nil || !e.tx.KeepsSnapshot {
		return missing, err
	}

	// The answer is from the transaction's snapshot, which others may have outdated.
	if len(missing) > 0 && e.tx.Former(q.parent) != nil {
		return nil, sqlerr.Concurrent()
	}
	for _, value := range values {
		if _, absent := slices.BinarySearch(missing, value); !absent && e.tx.Locks().Outdated(q.target(value)) {
			return nil, sqlerr.Concurrent()
		}
	}
	return missing, nil
}

// orphanError words the failure of a new child's value.
func (e *Enforcer) orphanError(ctx context.Context, parent *schema.Table, ev part, value schema.Key) error {
	child := ev.table
	detail := "MATCH FULL does not allow mixing of null and nonnull key values."
	if row := ev.whole[value].row; row != nil {
		key, err := shadow.DescribeKey(ctx, e.tx, child, ev.key.ChildColumns, row, "")
		if err != nil {
			return err
		}
		detail = fmt.Sprintf(`%s is not present in table "%s".`, key, parent.Name)
	}
	return violation(child, &ev.key, detail, `insert or update on table "%s" violates foreign key constraint "%s"`, child.Name, ev.key.Name)
}

// referencedError words the failure of a removed parent's value.
func (e *Enforcer) referencedError(ctx context.Context, child *schema.Table, ev part, value schema.Key) error {
	key, err := shadow.DescribeKey(ctx, e.tx, ev.table, ev.key.ParentColumns, ev.whole[value].row, "")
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
