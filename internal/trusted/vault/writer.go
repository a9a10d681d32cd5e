package vault

import (
	"context"
	"encoding/binary"
	"errors"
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
)

// A Writer adds rows to a table, in the open transaction. It shuffles all of them before
// it cuts them into runs, so no handle says when in the statement a row came.
type Writer struct {
	vault  *Vault
	table  *schema.Table
	id     token.ID
	keys   []uniqueKey
	moving map[token.ID]bool // tags that deleted rows have left for the new ones

	rows   *shuffle.Shuffler // each record is the size to pad to, in four bytes, and the encoded row
	record []byte
}

// gathered is the rows of one run.
type gathered struct {
	encoded []byte
	rows    []gatheredRow
	sealed  []byte // the memory of its sealed rows, which a later run uses again
}

type gatheredRow struct {
	end  int // in encoded
	size int // to pad to
}

func (g *gathered) add(record []byte) {
	g.encoded = append(g.encoded, record[4:]...)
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
	Key schema.UniqueKey
	Row schema.Row
}

func (e *DuplicateError) Error() string { return "duplicate key value violates a unique constraint" }

// Writer starts adding rows to t. It must be flushed or abandoned, and makes no request until Flush.
func (v *Vault) Writer(t *schema.Table) *Writer {
	return &Writer{vault: v, table: t, id: v.Keys.RelationID(t.Number), keys: v.uniqueKeys(t), rows: shuffle.New(shuffleMemory)}
}

// Add copies a row.
func (w *Writer) Add(ctx context.Context, values schema.Row) error {
	return w.add(ctx, Row{Values: values})
}

func (w *Writer) add(ctx context.Context, row Row) error {
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	record, size := appendRow(append(w.record[:0], 0, 0, 0, 0), w.table, row.Values)
	w.record = appendOrigin(record, row.origin)
	binary.BigEndian.PutUint32(w.record, uint32(size+len(w.record)-len(record)))
	return w.rows.Add(w.record)
}

// Abandon ends a Writer whose rows are no longer wanted. After Flush it does nothing.
func (w *Writer) Abandon() { w.rows.Close() }

// Flush seals and stores all the rows. It seals one run while it stores the one before.
func (w *Writer) Flush(ctx context.Context) error {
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
		filling.add(record)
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
		go func(g *gathered, done chan<- error) { done <- w.store(ctx, run, g) }(filling, storing)
		filling, spare = spare, filling
		*filling = gathered{encoded: filling.encoded[:0], rows: filling.rows[:0], sealed: filling.sealed}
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
	return w.store(ctx, last, filling)
}

func (w *Writer) seal(g *gathered) (*enginewire.Run, error) {
	n := len(g.rows)
	pages := w.vault.newPages(w.table, n)
	run := &enginewire.Run{Rows: make([][]byte, n)}
	for _, key := range w.keys {
		run.Tags = append(run.Tags, enginewire.Tags{Key: key.ID, Tags: make(enginewire.IDs, n)})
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
			tags.Tags[position] = key.tag(w.table, row)
			if w.moving[tags.Tags[position]] {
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

func (w *Writer) store(ctx context.Context, run *enginewire.Run, g *gathered) error {
	w.vault.made[run.Run.ID] = true
	err := w.vault.Do(ctx, engineclient.Call{Kind: enginewire.KindAppend, Request: run})
	failure, ok := errors.AsType[*enginewire.Failure](err)
	if !ok || failure.State != sqlerr.UniqueViolation {
		return err
	}
	// PostgreSQL names the first key in the table's order, which S1 does not know.
	var first *DuplicateError
	var place int
	for k, key := range w.keys {
		position := slices.IndexFunc(run.Tags[k].Tags, func(tag token.ID) bool { return slices.Contains(failure.Duplicates, tag) })
		if position < 0 || first != nil && place < key.place {
			continue
		}
		first = &DuplicateError{key.UniqueKey, make(schema.Row, len(w.table.Columns))}
		place = key.place
		if _, err := decodeRow(first.Row, g.row(position)); err != nil {
			return err
		}
	}
	if first == nil {
		return err
	}
	return first
}
