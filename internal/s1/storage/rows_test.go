package storage_test

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"testing"

	"blindrank/internal/platform/pgserver/pgtest"
	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/page"
	"blindrank/internal/protocol/token"
	"blindrank/internal/s1/storage"
)

// A table has one column and one unique key, and is reached through one session.
// Storage opens nothing, so its rows are words and not ciphertext.
type table struct {
	t *testing.T
	*storage.Session
	store           *storage.Store
	id, column, key token.ID
}

func newTable(t *testing.T, store *storage.Store) *table {
	b := (&table{t: t, store: store, id: token.RandomID(), column: token.RandomID(), key: token.RandomID()}).another()
	b.check(b.CreateTable(t.Context(), &enginewire.Table{ID: b.id, UniqueKeys: enginewire.IDs{b.key}}))
	return b
}

// another reaches the same table through a new session.
func (b table) another() *table {
	b.Session = b.store.Session()
	b.t.Cleanup(b.Close)
	return &b
}

func (b *table) check(err error) {
	b.t.Helper()
	if err != nil {
		b.t.Fatal(err)
	}
}

func (b *table) wantState(err error, code string) {
	b.t.Helper()
	if !sqlerr.Is(err, code) {
		b.t.Fatalf("got %v, want SQLSTATE %s", err, code)
	}
}

func (b *table) step(step enginewire.Step) error {
	return b.Step(b.t.Context(), &enginewire.Transaction{Step: step, Depth: 1})
}

func tagOf(word string) (tag token.ID) {
	copy(tag[:], word)
	return tag
}

// newRun has a row for each word, with the word as its unique key.
func (b *table) newRun(words ...string) *enginewire.Run {
	run := &enginewire.Run{Header: enginewire.Header{Table: b.id, Run: token.Run{ID: token.RandomID(), Rows: len(words)}, Sealed: []byte("header")}}
	tags := enginewire.Tags{Key: b.key}
	for _, word := range words {
		run.Rows = append(run.Rows, []byte(word))
		tags.Tags = append(tags.Tags, tagOf(word))
	}
	run.Tags = []enginewire.Tags{tags}
	cells := page.New(token.Page{ID: b.column}, len(words))
	copy(cells.Data, words[0])
	run.Pages = []enginewire.Record{{ID: b.column, Data: cells.Data}}
	return run
}

func (b *table) add(words ...string) *enginewire.Run {
	b.t.Helper()
	run := b.newRun(words...)
	b.check(b.Append(b.t.Context(), run))
	return run
}

func handleOf(run *enginewire.Run, position int) enginewire.Handle {
	return enginewire.Handle{Run: run.Run.ID, Position: position}
}

func (b *table) remove(run *enginewire.Run, position int) error {
	return b.Delete(b.t.Context(), &enginewire.Delete{
		Table:   b.id,
		Handles: enginewire.Handles{handleOf(run, position)},
		Tags:    []enginewire.Tags{{Key: b.key, Tags: enginewire.IDs{run.Tags[0].Tags[position]}}},
	})
}

// snapshot lists the runs, as a statement does before it reads.
func (b *table) snapshot() *enginewire.Read {
	headers, err := b.ListRuns(b.t.Context(), &enginewire.IDs{b.id})
	b.check(err)
	read := &enginewire.Read{Table: b.id}
	firstLane := 0
	for _, header := range headers {
		read.Runs = append(read.Runs, header.Run)
		for _, lane := range header.Dead {
			read.Dead = append(read.Dead, firstLane+lane)
		}
		firstLane += header.Run.Rows
	}
	return read
}

type visitor = func(enginewire.Row) error

func (b *table) wantVisited(read func(visitor) error, want ...string) {
	b.t.Helper()
	var got []string
	b.check(read(func(row enginewire.Row) error {
		got = append(got, string(row.Sealed))
		return nil
	}))
	if !slices.Equal(got, want) {
		b.t.Fatalf("got %q, want %q", got, want)
	}
}

func (b *table) wantIn(snapshot *enginewire.Read, want ...string) {
	b.t.Helper()
	b.wantVisited(func(visit visitor) error { return b.ReadRuns(b.t.Context(), snapshot, visit) }, want...)
}

func (b *table) wantRows(want ...string) {
	b.t.Helper()
	b.wantIn(b.snapshot(), want...)
}

func (b *table) wantUnderKey(word string, want ...string) {
	b.t.Helper()
	keys := &enginewire.Keys{Table: b.id, Tags: enginewire.Tags{Key: b.key, Tags: enginewire.IDs{tagOf(word)}}}
	b.wantVisited(func(visit visitor) error { return b.LookUp(b.t.Context(), keys, visit) }, want...)
}

func TestTables(t *testing.T)        { testTables(t, pgtest.URL(t)) }
func TestTablesOnCitus(t *testing.T) { testTables(t, pgtest.CitusURL(t)) }

func testTables(t *testing.T, url string) {
	store, err := storage.Open(t.Context(), url, "deployment", 8)
	if err != nil {
		t.Fatal(err)
	}
	defer store.Close()
	for name, test := range map[string]func(*table){
		"a large run keeps its order":        largeRun,
		"blocks follow a model":              blocksFollowAModel,
		"pages come by run":                  pagesByRun,
		"a key is unique among live rows":    uniqueKey,
		"an update moves its key":            movedKey,
		"a snapshot outlasts later writes":   snapshotOutlastsWrites,
		"a merge keeps rows and handles":     mergeAndPurge,
		"transactions and savepoints undo":   transactions,
		"a failed transaction cannot commit": failedTransaction,
	} {
		t.Run(name, func(t *testing.T) { test(newTable(t, store)) })
	}
}

func largeRun(b *table) {
	var words []string
	for i := range 1000 {
		words = append(words, fmt.Sprint("row ", i))
	}
	b.check(b.step(enginewire.Begin))
	b.add(words...)
	b.check(b.step(enginewire.Commit))
	b.wantRows(words...)
	b.wantUnderKey("row 777", "row 777")
}

func pagesByRun(b *table) {
	runs := []*enginewire.Run{b.add("a", "b"), b.add("c")}
	stored := &token.Table{ID: b.id, Runs: b.snapshot().Runs}
	same := make([]bool, len(runs))
	compare := func(run int, p page.Page) { same[run] = bytes.Equal(p.Data, runs[run].Pages[0].Data) }
	b.check(b.Pages(b.t.Context(), stored, token.Page{ID: b.column}, compare))
	if slices.Contains(same, false) {
		b.t.Errorf("the runs' pages came back whole: %v", same)
	}
	b.wantState(b.Pages(b.t.Context(), stored, token.Page{ID: token.RandomID()}, compare), sqlerr.DataCorrupted)
}

func uniqueKey(b *table) {
	first := b.add("a", "b")
	err := b.Append(b.t.Context(), b.newRun("c", "b"))
	b.wantState(err, sqlerr.UniqueViolation)
	if failure, ok := errors.AsType[*enginewire.Failure](err); !ok || !slices.Equal(failure.Duplicates, enginewire.IDs{tagOf("b")}) {
		b.t.Errorf("%#v does not name the tag", err)
	}
	b.wantRows("a", "b")
	b.wantUnderKey("c")

	b.check(b.remove(first, 1))
	b.wantUnderKey("b")
	b.add("c", "b")
	// Whoever comes second to delete the old row must leave the new row's tag alone.
	b.wantState(b.remove(first, 1), sqlerr.SerializationFailure)
	b.wantUnderKey("b", "b")
	b.wantRows("a", "c", "b")
}

func movedKey(b *table) {
	old := b.add("a")
	b.check(b.Delete(b.t.Context(), &enginewire.Delete{Table: b.id, Handles: enginewire.Handles{handleOf(old, 0)}}))
	updated := b.newRun("z", "a")
	updated.Rows[1] = []byte("a, updated")
	updated.Tags[0].Moved = enginewire.Lanes{1}
	b.check(b.Append(b.t.Context(), updated))
	b.wantUnderKey("a", "a, updated")
	b.wantUnderKey("z", "z")
}

func snapshotOutlastsWrites(b *table) {
	run := b.add("a", "b")
	before := b.snapshot()
	b.check(b.remove(run, 0))
	b.add("c")
	b.wantIn(before, "a", "b")
	b.wantRows("b", "c")
}

func mergeAndPurge(b *table) {
	ctx := b.t.Context()
	first, second := b.add("a", "b"), b.add("c", "d")
	before := b.snapshot()
	b.check(b.remove(first, 1))
	merged := b.newRun("d", "a", "c")
	merge := &enginewire.Merge{
		Header: merged.Header, Pages: merged.Pages, Replaces: enginewire.IDs{first.Run.ID, second.Run.ID},
		Handles: enginewire.Handles{handleOf(second, 1), handleOf(first, 0), handleOf(second, 0)},
	}
	b.check(b.Merge(ctx, merge))
	b.wantState(b.Merge(ctx, merge), sqlerr.SerializationFailure)
	b.wantIn(before, "a", "b", "c", "d")
	b.wantRows("d", "a", "c")

	b.add("e")
	b.wantVisited(func(visit visitor) error { return b.FetchLanes(ctx, b.id, b.snapshot().Runs, []int{0, 2, 3}, visit) }, "d", "c", "e")

	b.check(b.remove(first, 0)) // by the handle that it had before the merge
	b.check(b.Purge(ctx, &b.id))
	b.wantRows("d", "c", "e")
	purged := b.Fetch(ctx, b.id, enginewire.Handles{handleOf(first, 1)}, func(enginewire.Row) error { return nil })
	b.wantState(purged, sqlerr.DataCorrupted)
	b.wantState(b.remove(first, 1), sqlerr.SerializationFailure)
}

func transactions(b *table) {
	other := b.another()
	b.check(b.step(enginewire.Begin))
	b.add("kept")
	b.check(b.step(enginewire.Savepoint))
	b.add("undone")
	b.check(b.step(enginewire.RollbackTo))
	other.wantRows()
	b.check(b.step(enginewire.Commit))
	other.wantRows("kept")

	b.check(b.step(enginewire.Begin))
	b.wantState(b.step(enginewire.Begin), sqlerr.ProtocolViolation)
	b.add("abandoned")
	b.Close()
	other.add("abandoned") // this would wait for a transaction that was still open
	other.wantRows("kept", "abandoned")
}

func failedTransaction(b *table) {
	b.check(b.step(enginewire.Begin))
	b.add("a")
	b.wantState(b.Append(b.t.Context(), b.newRun("a")), sqlerr.UniqueViolation)
	b.wantState(b.step(enginewire.Commit), sqlerr.InFailedTransaction)
	b.wantRows()
}
