package foreign

import (
	"maps"
	"slices"

	"blindrank/internal/platform/codec"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/shadow"
	"blindrank/internal/trusted/spill"
)

const (
	// A parent's keys are looked up by their tags. From this many rows on all of its
	// tags are read instead, so that S1 cannot link a load to the parents it uses.
	bulkRows = 100
	// maxPart is the most values of an event that are in memory at once.
	maxPart = 1 << 17
)

// An event is some values of one foreign key, to which one thing has happened.
type event struct {
	key     schema.ForeignKey
	cause   cause
	table   *schema.Table // that was changed
	entries *spill.List[entry]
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

// An entry is a row that has one of an event's values, with NULL in its other columns.
type entry struct {
	row       schema.Row
	successor schema.Row // what a parent was updated to
}

var entryForm = spill.Form[entry]{
	Code: func(e *entry, c *codec.Codec) {
		e.row.Code(c)
		e.successor.Code(c)
	},
	Size: func(e *entry) int { return e.row.Size() + e.successor.Size() },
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

// columns returns the key's in the table that was changed.
func (e *event) columns() []int {
	if e.cause == newChildren {
		return e.key.ChildColumns
	}
	return e.key.ParentColumns
}

// trim copies what an entry keeps of a row.
func (e *event) trim(row schema.Row) schema.Row {
	trimmed := make(schema.Row, len(row))
	for _, number := range e.columns() {
		i := e.table.Index(number)
		trimmed[i] = slices.Clone(row[i])
	}
	return trimmed
}

// A part is some of an event's entries, by their values.
type part struct {
	*event
	whole map[schema.Key]entry
	// partial has those of the children's values that mix NULLs with others, under MATCH FULL.
	partial map[schema.Key]entry
}

func valuesOf(entries map[schema.Key]entry) []schema.Key { return slices.Sorted(maps.Keys(entries)) }

// parts visits all of an event's entries.
func (e *event) parts(visit func(part) error) error {
	p := part{e, map[schema.Key]entry{}, map[schema.Key]entry{}}
	left, bytes := e.entries.Len(), 0
	return e.entries.Each(func(next entry) error {
		if value, nulls := e.table.Key(e.columns(), next.row); nulls == 0 {
			p.whole[value] = next
		} else {
			p.partial[value] = next
		}
		left--
		bytes += entryForm.Size(&next)
		if left > 0 && len(p.whole)+len(p.partial) < maxPart && bytes < 256*maxPart {
			return nil
		}
		err := visit(p)
		clear(p.whole)
		clear(p.partial)
		bytes = 0
		return err
	})
}

// A gathering is an event that is still being added to.
type gathering struct {
	event
	seen map[schema.Key]bool // the latest of the children's values
}

func (g *gathering) add(edit shadow.Edit, own bool) error {
	if g.cause == newChildren {
		return g.addChild(edit, own)
	}
	if edit.Old == nil || (edit.New == nil) != (g.cause == deletedParents) {
		return nil
	}
	// Even an equal value cascades.
	if edit.New != nil && g.table.Identical(g.columns(), edit.Old.Values, edit.New.Values) {
		return nil
	}
	if _, nulls := g.table.Key(g.columns(), edit.Old.Values); nulls > 0 {
		return nil
	}
	changed := entry{row: g.trim(edit.Old.Values)}
	if edit.New != nil {
		changed.successor = g.trim(edit.New.Values)
	}
	return g.entries.Add(changed)
}

func (g *gathering) addChild(edit shadow.Edit, own bool) error {
	if edit.New == nil {
		return nil
	}
	g.inserted = g.inserted || edit.Old == nil
	value, nulls := g.table.Key(g.columns(), edit.New.Values)
	if g.seen[value] || nulls == len(g.columns()) || nulls > 0 && !g.key.MatchFull {
		return nil
	}
	// A row that keeps its value keeps its parent, which cannot go without meeting it.
	// As in PostgreSQL, that holds only for a row that has been committed.
	if edit.Old != nil && nulls == 0 && !own {
		if was, _ := g.table.Key(g.columns(), edit.Old.Values); was == value {
			return nil
		}
	}
	if g.seen == nil || len(g.seen) == maxPart {
		g.seen = map[schema.Key]bool{}
	}
	g.seen[value] = true
	return g.entries.Add(entry{row: g.trim(edit.New.Values)})
}

// Events gathers what a change to a table calls for, in the order of PostgreSQL's triggers.
type Events struct {
	all   []gathering
	added int
	// Bulk makes the new rows count as many, even if they are few.
	Bulk bool
}

// NewEvents starts on a change to a table.
func NewEvents(file *spill.File, t *schema.Table) *Events {
	events := new(Events)
	expect := func(key schema.ForeignKey, cause cause) {
		if !key.Suspended {
			events.all = append(events.all, gathering{event: event{key: key, cause: cause, table: t, entries: spill.NewList(file, entryForm)}})
		}
	}
	for _, key := range t.ForeignKeys {
		if key.Parent == t.OID {
			expect(key, deletedParents)
			expect(key, updatedParents)
		}
	}
	for _, key := range t.ForeignKeys {
		if key.Child == t.OID {
			expect(key, newChildren)
		}
	}
	return events
}

// Add copies what it needs of an edit. own says that the same transaction wrote the old version.
func (events *Events) Add(edit shadow.Edit, own bool) error {
	if edit.New != nil {
		events.added++
	}
	for i := range events.all {
		if err := events.all[i].add(edit, own); err != nil {
			return err
		}
	}
	return nil
}

// list leaves out the events that are empty. New rows count even with nothing to check:
// they wait for a lock on the parent, and may keep DDL off their own table.
func (events *Events) list() (due []*event) {
	for _, g := range events.all {
		if e := g.event; e.entries.Len() > 0 || e.inserted {
			e.bulk = e.entries.Len() > spill.BatchItems || e.cause == newChildren && (events.Bulk || events.added >= bulkRows)
			due = append(due, &e)
		}
	}
	return due
}
