package vault

import (
	"context"
	cryptorand "crypto/rand"
	"errors"
	"math/bits"
	"math/rand/v2"
	"slices"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/engineclient"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/seal"
)

const (
	maxRunRows  = 1 << 16
	maxRunBytes = 16 << 20
	minRowSize  = 64
)

// A Writer adds rows to a table, a run at a time, in the open transaction.
type Writer struct {
	vault  *Vault
	table  *schema.Table
	id     token.ID
	keys   []uniqueKey
	moving map[token.ID]bool // tags that deleted rows have left for the new ones

	gathered
	// Up to two full runs are under way: one being sealed, and one being stored.
	// Each channel will have the outcome of its run and all before it.
	older, newer chan error
}

// gathered is the rows of one run.
type gathered struct {
	encoded []byte
	rows    []pendingRow
}

type pendingRow struct {
	start, end int // in encoded
	size       int
}

// A DuplicateError is a row whose unique key is already stored.
type DuplicateError struct {
	Key schema.UniqueKey
	Row schema.Row
}

func (e *DuplicateError) Error() string { return "duplicate key value violates a unique constraint" }

// Writer starts adding rows to t. Until Flush or Abandon has returned, the vault
// is the Writer's alone: it stores runs while it gathers the next.
func (v *Vault) Writer(t *schema.Table) *Writer {
	return &Writer{vault: v, table: t, id: v.Keys.RelationID(t.Number), keys: v.uniqueKeys(t)}
}

// Add copies a row into the current run.
func (w *Writer) Add(ctx context.Context, row schema.Row) error {
	pending := pendingRow{start: len(w.encoded)}
	w.encoded, pending.size = appendRow(w.encoded, w.table, row)
	pending.end = len(w.encoded)
	w.rows = append(w.rows, pending)
	// Cutting only at powers of two tells S1 no more than the padded sizes do.
	if n := len(w.rows); n == maxRunRows || len(w.encoded) >= maxRunBytes && bits.OnesCount(uint(n)) == 1 {
		return w.send(ctx)
	}
	return nil
}

func (w *Writer) send(ctx context.Context) error {
	if err := outcome(w.older); err != nil {
		return err
	}
	full := *w
	w.keys = w.vault.uniqueKeys(w.table) // a tagger serves one goroutine
	w.gathered = gathered{}
	w.older, w.newer = w.newer, make(chan error, 1)
	go func(done chan<- error) { done <- full.Flush(ctx) }(w.newer)
	return nil
}

// outcome waits for a run, if there is one, and leaves its outcome for others.
func outcome(run chan error) (err error) {
	if run != nil {
		err = <-run
		run <- err
	}
	return err
}

// Started reports whether any row may have gone to storage, before Flush.
func (w *Writer) Started() bool { return w.newer != nil }

// Abandon ends a Writer whose rows are no longer wanted.
func (w *Writer) Abandon() { _ = outcome(w.newer) }

// Flush shuffles, seals and stores the rows that are still gathered.
func (w *Writer) Flush(ctx context.Context) error {
	if len(w.rows) == 0 {
		return outcome(w.newer)
	}
	var seed [32]byte
	cryptorand.Read(seed[:])
	rand.New(rand.NewChaCha8(seed)).Shuffle(len(w.rows), func(i, j int) { w.rows[i], w.rows[j] = w.rows[j], w.rows[i] })

	run, err := w.seal()
	if earlier := outcome(w.newer); earlier != nil {
		return earlier
	}
	if err != nil {
		return err
	}
	w.vault.made[run.Run.ID] = true
	err = w.vault.Do(ctx, engineclient.Call{Kind: enginewire.KindAppend, Request: run})
	if failure, ok := errors.AsType[*enginewire.Failure](err); ok && failure.State == sqlerr.UniqueViolation {
		for k, tags := range run.Tags {
			if position := slices.Index(tags.Tags, failure.Duplicate); position >= 0 {
				row := make(schema.Row, len(w.table.Columns))
				return errors.Join(&DuplicateError{w.keys[k].UniqueKey, row}, w.decode(row, position))
			}
		}
	}
	return err
}

func (w *Writer) decode(row schema.Row, position int) error {
	return decodeRow(row, w.encoded[w.rows[position].start:w.rows[position].end])
}

func (w *Writer) seal() (*enginewire.Run, error) {
	n := len(w.rows)
	pages := w.vault.newPages(w.table, n)
	run := new(enginewire.Run)
	for _, key := range w.keys {
		run.Tags = append(run.Tags, enginewire.Tags{Key: key.ID, Tags: make(enginewire.IDs, n)})
	}
	cipher, common := w.vault.Keys.Rows(w.id, pages.run.ID), w.commonSize()
	row := Row{Handle: enginewire.Handle{Run: pages.run.ID}, Values: make(schema.Row, len(w.table.Columns))}
	var padded []byte
	for position, pending := range w.rows {
		if err := w.decode(row.Values, position); err != nil {
			return nil, err
		}
		pages.put(position, row.Values)
		row.Position = position
		for k, key := range w.keys {
			tags := &run.Tags[k]
			tags.Tags[position] = key.tag(w.table, row)
			if w.moving[tags.Tags[position]] {
				tags.Moved = append(tags.Moved, position)
			}
		}
		padded = append(padded[:0], w.encoded[pending.start:pending.end]...)
		padded = append(padded, make([]byte, seal.Padded(pending.size, common)-len(padded))...)
		run.Rows = append(run.Rows, cipher.Seal(position, padded))
	}
	run.Header, run.Pages = pages.finish()
	return run, nil
}

// commonSize is what all of a run's rows are padded to, save those over four
// times the mean, which would inflate the rest.
func (w *Writer) commonSize() int {
	longest, total := 0, 0
	for _, row := range w.rows {
		longest, total = max(longest, row.size), total+row.size
	}
	return seal.Padded(min(longest, 4*total/len(w.rows)), minRowSize)
}
