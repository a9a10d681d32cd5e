package vault

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/engineclient"
	"blindrank/internal/trusted/schema"
)

func TestAShufflerMixesMoreThanItHolds(t *testing.T) {
	dir := t.TempDir()
	t.Setenv("TMPDIR", dir)
	const n, parts, limit = 32000, 8, 4 << 10 // each bucket is dealt again
	s := newShuffler(limit)
	var want, got []string
	for i := range n {
		want = append(want, fmt.Sprintf("secret %05d", i))
		if i == 77 {
			want[i] += string(make([]byte, 3*limit))
		}
		check(t, s.add([]byte(want[i])))
		if s.held > limit {
			t.Fatalf("it holds %d bytes", s.held)
		}
	}
	spilled, err := io.ReadAll(s.file)
	check(t, err)
	names, err := os.ReadDir(dir)
	check(t, err)
	if len(spilled) < 10*n || bytes.Contains(spilled, []byte("secret")) || len(names) > 0 {
		t.Errorf("its file has %d bytes, and is not sealed or has a name among %v", len(spilled), names)
	}
	check(t, s.drain(func(record []byte) error {
		got = append(got, string(record))
		return nil
	}))

	// Where a record comes out is independent of where it went in, and of its neighbour.
	var counts [parts][parts]float64
	rises := 0
	for out, record := range got {
		in, _ := slices.BinarySearch(want, record)
		counts[in*parts/n][out*parts/n]++
		if out > 0 && record > got[out-1] {
			rises++
		}
	}
	chiSquared, expected := 0.0, float64(n)/parts/parts
	for _, row := range counts {
		for _, count := range row {
			chiSquared += (count - expected) * (count - expected) / expected
		}
	}
	if chiSquared > 150 || math.Abs(float64(rises)-n/2) > 400 { // each has a chance under 10⁻¹⁰
		t.Errorf("χ² is %.0f at 49 degrees of freedom, and there are %d rises", chiSquared, rises)
	}
	slices.Sort(got)
	if !slices.Equal(got, want) || s.file != nil {
		t.Error("other records came out, or the file is still open")
	}
}

func TestAShufflerWithNoRoomSaysSo(t *testing.T) {
	t.Setenv("TMPDIR", filepath.Join(t.TempDir(), "missing"))
	if err := newShuffler(1).add([]byte("record")); !sqlerr.Is(err, "58030") {
		t.Errorf("got %v", err)
	}
}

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
		request := &enginewire.Keys{Tags: enginewire.Tags{Key: s.uniqueKeys(s.table)[0].ID}, All: true}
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
		encoded, _ := appendRow([]byte{0, 0, 0, 10}, s.table, row)
		g.add(encoded)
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
			if duplicate, ok := errors.AsType[*DuplicateError](err); !ok || duplicate.Key.Name != name {
				s.t.Errorf("got %#v, want a violation of %s", err, name)
			}
		}
	}
}
