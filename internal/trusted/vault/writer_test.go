package vault

import (
	"cmp"
	"context"
	"errors"
	"math"
	"slices"
	"testing"

	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/engineclient"
	"blindrank/internal/trusted/schema"
)

func TestBatchesShareEveryRun(t *testing.T) {
	s := runsOf([2]int{maxRunRows, 100}, [2]int{maxRunRows, 0}, [2]int{30000, 5})
	all := slices.Clone([]int(s.Dead))
	for batch := range s.Batches() {
		lanes := s.BatchLanes(batch)
		ofFirst, _ := slices.BinarySearch(lanes, maxRunRows)
		if len(lanes) > maxRunRows || math.Abs(float64(ofFirst-maxRunRows/3)) > 2*stripeRows {
			t.Errorf("batch %d has %d rows, %d of them from the first run", batch, len(lanes), ofFirst)
		}
		all = append(all, lanes...)
	}
	slices.Sort(all)
	if len(all) != s.lanes || len(slices.Compact(all)) != s.lanes {
		t.Errorf("the batches and the dead make %d lanes of %d", len(all), s.lanes)
	}
}

// A Change is what a statement does to a table.
type Change struct {
	Removed    []Row
	Successors []schema.Row // if any, one for each removed row
	Inserted   []schema.Row
}

// Apply stores a change.
func (v *Vault) Apply(ctx context.Context, t *schema.Table, c Change) (err error) {
	w := v.Writer(t)
	defer w.Abandon()
	for i, old := range c.Removed {
		if c.Successors == nil {
			err = errors.Join(err, w.Remove(old))
		} else {
			err = errors.Join(err, w.Replace(ctx, old, Row{Values: c.Successors[i]}))
		}
	}
	for _, values := range c.Inserted {
		err = errors.Join(err, w.Add(ctx, values))
	}
	return cmp.Or(err, w.Flush(ctx))
}

func sortedLoad(s session) {
	const n = 2*maxRunRows + 5000
	s.replace(nil, numbers(0, n))
	snapshot := s.load()
	sums, seen := map[token.ID]int{}, map[int]bool{}
	for _, row := range s.rows(snapshot) {
		sums[row.Run] += numberOf(row)
		seen[numberOf(row)] = true
	}
	if len(snapshot.Runs) != 3 || len(seen) != n || snapshot.Rows != n {
		s.t.Fatalf("%d rows came back, in the runs %v", len(seen), snapshot.Runs)
	}
	for _, run := range snapshot.Runs {
		if mean := float64(sums[run.ID]) / float64(run.Rows); math.Abs(mean/n-0.5) > 0.03 {
			s.t.Errorf("a run's mean is %.0f", mean)
		}
	}
}

// withKeys gives the session a new table with some unique keys.
func (s session) withKeys(keys ...schema.UniqueKey) session {
	table := *s.table
	table.Number += 1000
	table.UniqueKeys = keys
	s.table = &table
	s.atomically(func() error { return s.Create(s.t.Context(), s.table) })
	return s
}

func nullKeys(s session) {
	s = s.withKeys(schema.UniqueKey{Columns: []int{2}})
	tags := func() (all enginewire.IDs) {
		request := &enginewire.Keys{Tags: enginewire.Tags{Key: s.Uniques(s.table)[0].tagger.ID}, All: true}
		check(s.t, s.Do(s.t.Context(), engineclient.Call{Kind: enginewire.KindFindKeys, Request: request, Reply: &all}))
		return sorted(all)
	}
	rows := numbers(0, 6)
	rows[0][1] = rows[0][0] // the others' keys are NULL
	s.replace(nil, rows)
	before := tags()
	for range 3 {
		c := Change{Removed: s.rows(s.load())}
		for _, row := range c.Removed {
			c.Successors = append(c.Successors, row.Values)
		}
		s.atomically(func() error { return s.Apply(s.t.Context(), s.table, c) })
		s.compact()
		if after := tags(); len(before) != 6 || !slices.Equal(after, before) {
			s.t.Fatalf("an update took the tags from %v to %v", before, after)
		}
	}
	s.replace(s.rows(s.load()), nil)
	if left := tags(); len(left) > 0 {
		s.t.Errorf("%d tags have outlived their rows", len(left))
	}
}

func keyOrder(s session) {
	keys := []schema.UniqueKey{{Name: "a", Columns: []int{1}}, {Name: "b", Columns: []int{2}}, {Name: "c", Columns: []int{1, 2}}}
	row := schema.Row{{0, 0, 0, 1}, {0, 0, 0, 2}}
	for range 6 { // each table's keys have other IDs
		s = s.withKeys(keys...)
		w := s.Writer(s.table)
		var g gathered
		encoded, _ := appendRow([]byte{0, 0, 0, 10, 0, 0, 0}, s.table, row)
		g.add(encoded, len(keys))
		run, err := w.seal(&g)
		check(s.t, err)
		if !slices.IsSortedFunc(run.Tags, func(a, b enginewire.Tags) int { return byID(a.Key, b.Key) }) {
			s.t.Error("the keys are not sent in the order of their IDs")
		}

		s.replace(nil, []schema.Row{row})
		for name, again := range map[string]schema.Row{"a": row, "b": {{0, 0, 0, 9}, row[1]}} {
			s.BeginLazily()
			err := s.Apply(s.t.Context(), s.table, Change{Inserted: []schema.Row{again}})
			s.Rollback(s.t.Context())
			if duplicate, ok := errors.AsType[*DuplicateError](err); !ok || duplicate.Key.Plain.Name != name {
				s.t.Errorf("got %#v, want a violation of %s", err, name)
			}
		}
	}
}
