package storage_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"blindrank/internal/platform/pgserver/pgtest"
	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/token"
	"blindrank/internal/s1/storage"
)

// A model has a table's live rows, in the order of their lanes.
type model struct {
	*table
	random  *rand.Rand
	handles enginewire.Handles
	words   map[enginewire.Handle]string
}

func newModel(b *table) *model {
	return &model{table: b, random: rand.New(rand.NewPCG(1, 2)), words: map[enginewire.Handle]string{}}
}

// grow adds a run of rows of one size, but for a few that are oversize.
func (m *model) grow(rows, size int) {
	var words []string
	for i := range rows {
		word := fmt.Sprintf("%-*d", size, len(m.words)+i)
		if m.random.IntN(150) == 0 {
			word += strings.Repeat(".", 4*size)
		}
		words = append(words, word)
	}
	m.check(m.step(enginewire.Begin)) // in which a large run goes by COPY
	run := m.add(words...)
	m.check(m.step(enginewire.Commit))
	for position, word := range words {
		m.handles = append(m.handles, handleOf(run, position))
		m.words[handleOf(run, position)] = word
	}
}

// thin deletes one row in some, merges all the runs and purges them.
func (m *model) thin(oneIn int) {
	var gone, kept enginewire.Handles
	for _, h := range m.handles {
		if m.random.IntN(oneIn) == 0 {
			gone = append(gone, h)
		} else {
			kept = append(kept, h)
		}
	}
	m.check(m.Delete(m.t.Context(), &enginewire.Delete{Table: m.id, Handles: gone}))
	m.handles = kept
	m.verify()
	merge := &enginewire.Merge{Header: enginewire.Header{Table: m.id, Run: token.Run{ID: token.RandomID(), Rows: len(kept)}, Sealed: []byte{1}}, Handles: kept}
	for _, run := range m.snapshot().Runs {
		merge.Replaces = append(merge.Replaces, run.ID)
	}
	m.check(m.Merge(m.t.Context(), merge))
	m.check(m.Purge(m.t.Context(), &m.id))
	for _, h := range gone[:20] {
		near := enginewire.Handles{{Run: h.Run, Position: max(h.Position-3, 0)}}
		for range 6 {
			near = append(near, enginewire.Handle{Run: h.Run, Position: near[len(near)-1].Position + 1})
		}
		for _, handles := range []enginewire.Handles{{h}, near} {
			m.wantState(m.Fetch(m.t.Context(), m.id, handles, func(enginewire.Row) error { return nil }), sqlerr.DataCorrupted)
		}
	}
}

// verify reads the rows by blocks, and one by one.
func (m *model) verify() {
	wordsOf := func(handles enginewire.Handles) (words []string) {
		for _, h := range handles {
			words = append(words, m.words[h])
		}
		return words
	}
	m.wantRows(wordsOf(m.handles)...)
	backwards := slices.Clone(m.handles)
	slices.Reverse(backwards)
	backwards = backwards[:min(len(backwards), 3000)]
	m.wantVisited(func(visit visitor) error { return m.Fetch(m.t.Context(), m.id, backwards, visit) }, wordsOf(backwards)...)
}

func blocksFollowAModel(b *table) {
	m := newModel(b)
	for _, oneIn := range []int{20, 3, 2} {
		m.grow(700, 80)
		m.grow(1, 144)
		m.grow(150, 2064)
		m.thin(oneIn)
		m.verify()
	}
}

func TestOldRowsAreRegrouped(t *testing.T) {
	ctx, url := t.Context(), pgtest.URL(t)
	open := func() *storage.Store {
		store, err := storage.Open(ctx, url, "deployment", 8)
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(store.Close)
		return store
	}
	m := newModel(newTable(t, open()))
	m.grow(20000, 80)
	m.grow(30, 2064)
	m.thin(10)
	conn, err := pgx.Connect(ctx, url)
	m.check(err)
	defer func() { _ = conn.Close(ctx) }()

	// This is the table as format 2 has it, with its first row dead.
	rows := "blindrank.rows_" + m.id.String()
	_, err = conn.Exec(ctx, fmt.Sprintf(`DROP TABLE %s, blindrank.dead_%s; CREATE TABLE %[1]s (
		run uuid, position integer, dead boolean NOT NULL DEFAULT false, sealed bytea NOT NULL, PRIMARY KEY (run, position))`, rows, m.id))
	m.check(err)
	_, err = conn.CopyFrom(ctx, strings.Split(rows, "."), []string{"run", "position", "dead", "sealed"}, pgx.CopyFromSlice(len(m.handles), func(i int) ([]any, error) {
		h := m.handles[i]
		return []any{[16]byte(h.Run), h.Position, i == 0, []byte(m.words[h])}, nil
	}))
	m.check(err)
	m.handles = m.handles[1:]
	m.store = open()
	m.table = m.another()
	m.verify()

	old := m.another()
	old.check(old.step(enginewire.BeginRepeatableRead))
	before := old.snapshot()
	steps := 0
	for finished := false; !finished; steps++ {
		m.check(m.step(enginewire.Begin))
		result, err := m.Regroup(ctx, &m.id)
		m.check(err)
		finished = result.Finished
		// A writer does not wait for the step.
		m.check(m.another().Delete(ctx, &enginewire.Delete{Table: m.id, Handles: m.handles[:1]}))
		m.handles = m.handles[1:]
		m.check(m.step(enginewire.Commit))
		m.grow(5, 80)
		m.verify()
	}
	m.check(old.ReadRuns(ctx, before, func(enginewire.Row) error { return nil }))
	left, err := m.Ungrouped(ctx)
	m.check(err)
	var tuples int
	m.check(conn.QueryRow(ctx, "SELECT count(*) FROM "+rows).Scan(&tuples))
	if steps < 2 || len(left) > 0 || tuples > len(m.handles)/30 {
		t.Errorf("after %d steps %d tables are left, and %d rows take %d tuples", steps, len(left), len(m.handles), tuples)
	}
	m.thin(4)
	m.verify()
}
