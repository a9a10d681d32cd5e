// Package foreign enforces foreign keys. The sidecar cannot: a shadow has only the
// rows that one statement meets.
//
// It follows PostgreSQL's triggers. A change to a table queues an event for each of
// its keys: first for those that refer to it, and then for its own. An event is a
// check, or an action whose own changes join the end of the queue. A deferred check
// waits for the commit, or for SET CONSTRAINTS.
//
// A new child holds KEY SHARE on its parent's key, so whoever removes that key waits
// for the child to be committed, and then finds it.
package foreign

import (
	"context"
	"slices"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/cell"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/shadow"
	"blindrank/internal/trusted/txn"
)

// An Enforcer serves one session.
type Enforcer struct {
	tx *txn.Tx
	// Deferral may be saved, and put back at a rollback to a savepoint.
	Deferral Deferral
}

// New returns a session's Enforcer.
func New(tx *txn.Tx) *Enforcer { return &Enforcer{tx: tx} }

// Enforce follows what a statement has stored of some shadows, and settles its requests.
func (e *Enforcer) Enforce(ctx context.Context, shadows []*shadow.Shadow) error {
	var queue []*event
	for _, sh := range shadows {
		events := NewEvents(&e.tx.Scratch, sh.Table)
		if err := e.gather(events, sh); err != nil {
			return err
		}
		queue = append(queue, events.list()...)
	}
	return e.work(ctx, queue)
}

func (e *Enforcer) gather(events *Events, sh *shadow.Shadow) error {
	if len(events.all) == 0 { // which spares reading the edits
		events.added += sh.Added
		return nil
	}
	rewritten := e.tx.Vault.Created(sh.Table) // by DDL, so it has old rows in new runs
	return sh.Edits.Each(func(edit shadow.Edit) error {
		return events.Add(edit, edit.Old != nil && !rewritten && e.tx.Vault.Wrote(edit.Old.Run))
	})
}

// EnforceNew is Enforce for a statement that has only inserted rows.
func (e *Enforcer) EnforceNew(ctx context.Context, events *Events) error {
	return e.work(ctx, events.list())
}

func (e *Enforcer) work(ctx context.Context, queue []*event) error {
	acted := false // and so a new child may be gone again
	var checks []*event
	for ; len(queue) > 0; queue = queue[1:] {
		next := queue[0]
		switch {
		case next.action() != schema.NoAction:
			if err := e.check(ctx, checks, acted); err != nil {
				return err
			}
			checks = nil
			more, err := e.act(ctx, next)
			if err != nil {
				return err
			}
			queue = append(queue, more...)
			acted = true
		case e.Deferral.defers(&next.key):
			e.Deferral.checks = append(e.Deferral.checks, next)
		default:
			checks = append(checks, next)
		}
	}
	return e.check(ctx, checks, acted)
}

// parentKey returns the unique key that a foreign key refers to, unless that is a computed one.
func parentKey(parent *schema.Table, key *schema.ForeignKey) (unique schema.UniqueKey, found bool) {
	for _, unique := range parent.UniqueKeys {
		if slices.Equal(unique.Columns, key.ParentColumns) {
			return unique, true
		}
	}
	return unique, false
}

// CheckDefinition refuses a table's foreign keys whose two sides could be equal with different tags.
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
		if _, tagged := parentKey(parent, &key); !tagged {
			return sqlerr.Unsupported("Refer to a key of another type.", "foreign key %q cannot refer to citext, ltree or an array", key.Name)
		}
		for i, number := range key.ChildColumns {
			a := &child.Columns[child.Index(number)]
			b := &parent.Columns[parent.Index(key.ParentColumns[i])]
			integers := cell.Of(a).Kind.IsInteger() && cell.Of(b).Kind.IsInteger()
			alike := a.BaseType == b.BaseType || integers || a.Varying() && b.Varying()
			if a.Canonical() == nil || !alike {
				return sqlerr.Unsupported("Give both columns one type.", "foreign key %q cannot match %s with %s", key.Name, a.TypeName, b.TypeName)
			}
		}
	}
	return nil
}
