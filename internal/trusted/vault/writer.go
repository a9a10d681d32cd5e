package vault

import (
	"context"
	"encoding/binary"
	"math/bits"
	"slices"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/engineclient"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/seal"
	"blindrank/internal/trusted/shuffle"
)

const (
	maxRunRows  = 1 << 16
	maxRunBytes = 16 << 20
	minRowSize  = 64
	// shuffleMemory is how many bytes of rows a Writer holds before it uses a file.
	shuffleMemory = 32 << 20
	// A write within these bounds may wait for a later statement's round trip.
	maxSureRows, maxSureBytes = 64, 64 << 10
)

// A Writer changes a table's rows, in the open transaction. It shuffles all the new ones
// before it cuts them into runs, so no handle says when in the statement a row came.
type Writer struct {
	vault *Vault
	table *schema.Table
	id    token.ID
	keys  []Unique
	removals

	// Each record of rows is the size to pad to, in four bytes; a byte for each key, which
	// is 1 if the row keeps its earlier version's tag; and the encoded row.
	rows   *shuffle.Shuffler
	record []byte
}

// gathered is the rows of one run.
type gathered struct {
	encoded []byte
	rows    []gatheredRow
	kept    []byte // for each row, and each key
	sealed  []byte // the memory of its sealed rows, which a later run uses again
}

type gatheredRow struct {
	end  int // in encoded
	size int // to pad to
}

func (g *gathered) add(record []byte, keys int) {
	g.kept = append(g.kept, record[4:4+keys]...)
	g.encoded = append(g.encoded, record[4+keys:]...)
	g.rows = append(g.rows, gatheredRow{end: len(g.encoded), size: int(binary.BigEndian.Uint32(record))})
}

// full is true only at powers of two, which tells S1 no more than the padded sizes do.
func (g *gathered) full() bool {
	return len(g.rows) == maxRunRows || len(g.encoded) >= maxRunBytes && bits.OnesCount(uint(len(g.rows))) == 1
}

func (g *gathered) row(position int) []byte {
	if position == 0 {
		return g.encoded[:g.rows[0].end]
	}
	return g.encoded[g.rows[position-1].end:g.rows[position].end]
}

// commonSize is what all of a run's rows are padded to, save those over four
// times the mean, which would inflate the rest.
func (g *gathered) commonSize() int {
	longest, total := 0, 0
	for _, row := range g.rows {
		longest = max(longest, row.size)
		total += row.size
	}
	return seal.Padded(min(longest, 4*total/len(g.rows)), minRowSize)
}

// A DuplicateError is a row whose unique key is already stored.
type DuplicateError struct {
	Table *schema.Table
	Key   Unique
	Row   schema.Row
}

func (e *DuplicateError) Error() string { return "duplicate key value violates a unique constraint" }

// Writer starts changing t. It must be flushed or abandoned, and makes no request until then.
func (v *Vault) Writer(t *schema.Table) *Writer {
	return &Writer{vault: v, table: t, id: v.Keys.RelationID(t.Number), keys: v.Uniques(t), rows: shuffle.New(shuffleMemory)}
}

// Add is Insert for a table that has no computed key.
func (w *Writer) Add(ctx context.Context, values schema.Row) error {
	return w.Insert(ctx, Row{Values: values})
}

// Insert copies a row's values and keys, as a new row.
func (w *Writer) Insert(ctx context.Context, row Row) error {
	row = Row{Values: row.Values, Keys: row.Keys}
	for _, key := range w.keys {
		if w.dead == nil { // there is no tag to take over
			break
		}
		if value, ok := key.Value(row); ok {
			w.take(key.tag(value))
		}
	}
	return w.add(ctx, row, make([]byte, len(w.keys)))
}

func (w *Writer) add(ctx context.Context, row Row, kept []byte) error {
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	for i := range w.table.ComputedKeys {
		if _, found := row.Keys.Of(&w.table.ComputedKeys[i]); !found {
			return sqlerr.New(sqlerr.InternalError, "", "a row lacks its key for index %q", w.table.ComputedKeys[i].Name)
		}
	}
	record := append(append(w.record[:0], 0, 0, 0, 0), kept...)
	record, size := appendRow(record, w.table, row.Values)
	w.record = row.appendTrailer(record)
	binary.BigEndian.PutUint32(w.record, uint32(size+len(w.record)-len(record)))
	return w.rows.Add(w.record)
}

// Abandon ends a Writer whose changes are no longer wanted. After Flush it does nothing.
func (w *Writer) Abandon() {
	w.rows.Close()
	if w.freed != nil {
		w.freed.Close()
	}
}

// Flush stores all the changes.
func (w *Writer) Flush(ctx context.Context) error {
	if err := w.Queue(ctx); err != nil {
		return err
	}
	return w.vault.Await(ctx)
}

// Queue is Flush, but leaves the last requests to the vault's next round trip. The proxy
// must have locked the rows that are removed.
func (w *Writer) Queue(ctx context.Context) error {
	if err := w.queueRemovals(ctx); err != nil {
		return err
	}
	return w.queueRuns(ctx)
}

func (w *Writer) queue(call engineclient.Call, sure bool) {
	if sure {
		w.vault.QueueSure(call)
	} else {
		w.vault.Queue(call)
	}
}

// queueRuns seals one run while it stores the one before.
func (w *Writer) queueRuns(ctx context.Context) error {
	var storing chan error // has the outcome of the run that is under way, if any
	await := func() error {
		if storing == nil {
			return nil
		}
		err := <-storing
		storing = nil
		return err
	}
	filling, spare := new(gathered), new(gathered)
	err := w.rows.Drain(func(record []byte) error {
		filling.add(record, len(w.keys))
		if !filling.full() {
			return nil
		}
		run, err := w.seal(filling)
		if err != nil {
			return err
		}
		if err := await(); err != nil {
			return err
		}
		storing = make(chan error, 1)
		go func(g *gathered, done chan<- error) { done <- w.vault.Do(ctx, w.appending(run, g)) }(filling, storing)
		filling, spare = spare, filling
		*filling = gathered{encoded: filling.encoded[:0], rows: filling.rows[:0], kept: filling.kept[:0], sealed: filling.sealed}
		return nil
	})
	var last *enginewire.Run
	if err == nil && len(filling.rows) > 0 {
		last, err = w.seal(filling)
	}
	if earlier := await(); earlier != nil {
		return earlier
	}
	if err != nil || last == nil {
		return err
	}
	mayClash := slices.ContainsFunc(last.Tags, func(t enginewire.Tags) bool { return len(t.Moved) < len(t.Tags) })
	w.queue(w.appending(last, filling), !mayClash && len(last.Rows) <= maxSureRows && len(filling.sealed) <= maxSureBytes)
	return nil
}

func (w *Writer) seal(g *gathered) (*enginewire.Run, error) {
	n := len(g.rows)
	pages := w.vault.newPages(w.table, n)
	run := &enginewire.Run{Rows: make([][]byte, n)}
	for _, key := range w.keys {
		run.Tags = append(run.Tags, enginewire.Tags{Key: key.tagger.ID, Tags: make(enginewire.IDs, n)})
	}
	cipher, common := w.vault.Keys.Rows(w.id, pages.run.ID), g.commonSize()
	total := 0
	for _, row := range g.rows {
		total += seal.Padded(row.size, common) + seal.RowOverhead
	}
	g.sealed = append(g.sealed[:0], make([]byte, total)...)
	free := g.sealed

	row := Row{Handle: enginewire.Handle{Run: pages.run.ID}, Values: make(schema.Row, len(w.table.Columns))}
	for position := range n {
		row.Position = position
		if err := row.decode(g.row(position)); err != nil {
			return nil, err
		}
		pages.put(position, row.Values)
		for k, key := range w.keys {
			tags := &run.Tags[k]
			tags.Tags[position] = key.tag(key.identity(row))
			if g.kept[position*len(w.keys)+k] == 1 || w.taken[tags.Tags[position]] {
				tags.Moved = append(tags.Moved, position)
			}
		}
		padded := free[:seal.Padded(g.rows[position].size, common)]
		free = free[len(padded)+seal.RowOverhead:]
		copy(padded, g.row(position))
		run.Rows[position] = cipher.SealInPlace(position, padded)
	}
	run.Header, run.Pages = pages.finish()
	return run, nil
}

// appending returns the call that stores a run.
func (w *Writer) appending(run *enginewire.Run, g *gathered) engineclient.Call {
	w.vault.made[run.Run.ID] = len(w.vault.made) + 1
	explain := func(failure *enginewire.Failure) error { return w.explain(failure, run, g) }
	return engineclient.Call{Kind: enginewire.KindAppend, Request: run, Explain: explain}
}

// explain finds the row and the key of a unique violation. Other failures pass.
func (w *Writer) explain(failure *enginewire.Failure, run *enginewire.Run, g *gathered) error {
	// PostgreSQL names the first key in the table's order, which S1 does not know.
	var first *DuplicateError
	for k, key := range w.keys {
		position := slices.IndexFunc(run.Tags[k].Tags, func(tag token.ID) bool { return slices.Contains(failure.Duplicates, tag) })
		if position < 0 || first != nil && first.Key.place < key.place {
			continue
		}
		first = &DuplicateError{w.table, key, make(schema.Row, len(w.table.Columns))}
		if _, err := decodeRow(first.Row, g.row(position)); err != nil {
			return err
		}
	}
	if first == nil {
		return failure
	}
	return first
}
