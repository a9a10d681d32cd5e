package foreign

import (
	"maps"
	"slices"

	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/shadow"
	"blindrank/internal/trusted/vault"
)

// A parent's keys are looked up by their tags. From this many rows on all of its
// tags are read instead, so that S1 cannot link a load to the parents it uses.
const bulkRows = 100

// An event is some values of one foreign key, to which one thing has happened.
type event struct {
	key   schema.ForeignKey
	cause cause
	table *schema.Table             // that was changed
	rows  map[schema.Key]schema.Row // for each value, a row of that table that has it
	// successors has what each parent was updated to.
	successors map[schema.Key]schema.Row
	// partial has those of the children's values that mix NULLs with others, under MATCH FULL.
	partial []schema.Key
	bulk    bool
	// inserted is set if there are new rows, even if all their values are NULL.
	inserted bool
}

type cause int

const (
	newChildren cause = iota
	deletedParents
	updatedParents
)

func newEvent(key schema.ForeignKey, cause cause, t *schema.Table) event {
	return event{key: key, cause: cause, table: t, rows: map[schema.Key]schema.Row{}, successors: map[schema.Key]schema.Row{}}
}

// action is NoAction for an event that is only checked.
func (e *event) action() schema.Action {
	switch e.cause {
	case deletedParents:
		return e.key.OnDelete
	case updatedParents:
		return e.key.OnUpdate
	}
	return schema.NoAction
}

func (e *event) values() []schema.Key { return slices.Sorted(maps.Keys(e.rows)) }

func (e *event) addChild(row schema.Row) {
	switch value, nulls := e.table.Key(e.key.ChildColumns, row); {
	case nulls == 0 && e.rows[value] == nil:
		e.rows[value] = row.Clone()
	case nulls > 0 && nulls < len(e.key.ChildColumns) && e.key.MatchFull:
		e.partial = append(e.partial, value)
	}
}

// empty reports whether an event can be dropped. One that may wait counts even with
// nothing to check, as it keeps DDL off its table.
func (e *event) empty() bool {
	return len(e.rows) == 0 && len(e.partial) == 0 && (!e.inserted || !e.key.Deferrable)
}

// eventsOf returns what a change to a table calls for, in the order of PostgreSQL's triggers.
// own says which of the removed rows the same transaction had written.
func eventsOf(t *schema.Table, change *shadow.Change, own func(vault.Row) bool) (events []event) {
	for _, key := range t.ForeignKeys {
		if key.Parent == t.OID && !key.Suspended {
			events = append(events, parentEvents(t, key, change)...)
		}
	}
	for _, key := range t.ForeignKeys {
		if key.Child == t.OID && !key.Suspended {
			events = append(events, childEvent(t, key, change, own))
		}
	}
	return slices.DeleteFunc(events, func(e event) bool { return e.empty() })
}

func parentEvents(t *schema.Table, key schema.ForeignKey, change *shadow.Change) []event {
	deleted, updated := newEvent(key, deletedParents, t), newEvent(key, updatedParents, t)
	for i, row := range change.Removed {
		successor := change.Successors[i]
		switch value, nulls := t.Key(key.ParentColumns, row.Values); {
		case nulls > 0:
		case successor == nil:
			deleted.rows[value] = row.Values
		case !t.Identical(key.ParentColumns, row.Values, successor): // even an equal value cascades
			updated.rows[value] = row.Values
			updated.successors[value] = successor
		}
	}
	return []event{deleted, updated}
}

func childEvent(t *schema.Table, key schema.ForeignKey, change *shadow.Change, own func(vault.Row) bool) event {
	e := newEvent(key, newChildren, t)
	e.bulk = len(change.Added) >= bulkRows
	e.inserted = change.Inserted > 0
	for _, row := range change.Added[:change.Inserted] {
		e.addChild(row)
	}
	for i, successor := range change.Successors {
		if successor == nil {
			continue
		}
		// A row that keeps its value keeps its parent, which cannot go without meeting it.
		// As in PostgreSQL, that holds only for a row that has been committed.
		was, _ := t.Key(key.ChildColumns, change.Removed[i].Values)
		if is, nulls := t.Key(key.ChildColumns, successor); is != was || nulls > 0 || own(change.Removed[i]) {
			e.addChild(successor)
		}
	}
	return e
}

// References gathers the foreign keys of rows as they are inserted.
type References struct {
	all  []event
	rows int
	bulk bool
}

// NewReferences starts on a table's new rows. With bulk set they count as many, even if they are few.
func NewReferences(t *schema.Table, bulk bool) *References {
	r := &References{bulk: bulk}
	for _, key := range t.ForeignKeys {
		if key.Child == t.OID && !key.Suspended {
			r.all = append(r.all, newEvent(key, newChildren, t))
		}
	}
	return r
}

// Add copies what it needs of a row.
func (r *References) Add(row schema.Row) {
	r.rows++
	for i := range r.all {
		r.all[i].addChild(row)
	}
}

func (r *References) events() (events []event) {
	for _, e := range r.all {
		e.inserted = r.rows > 0
		if !e.empty() {
			e.bulk = r.bulk || r.rows >= bulkRows
			events = append(events, e)
		}
	}
	return events
}
