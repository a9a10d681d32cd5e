package vault

import (
	"bytes"
	"context"
	cryptorand "crypto/rand"
	"encoding/binary"
	"errors"
	"math/bits"
	"math/rand/v2"
	"slices"

	"blindrank/internal/s1"
	"blindrank/internal/schema"
	"blindrank/internal/seal"
	"blindrank/internal/sqlerr"
	"blindrank/internal/token"
)

const (
	maxRunRows  = 1 << 16
	maxRunBytes = 16 << 20
	minRowSize  = 64
)

// A Writer adds rows to a table, a run at a time, in the open transaction.
type Writer struct {
	vault *Vault
	table *schema.Table
	id    token.ID
	keys  []uniqueKey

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

// Writer starts adding rows to t. The last of them are stored only by Flush.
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
		return w.Flush(ctx)
	}
	return nil
}

// Flush shuffles, seals and stores the current run.
func (w *Writer) Flush(ctx context.Context) error {
	if len(w.rows) == 0 {
		return nil
	}
	var seed [32]byte
	cryptorand.Read(seed[:])
	rand.New(rand.NewChaCha8(seed)).Shuffle(len(w.rows), func(i, j int) { w.rows[i], w.rows[j] = w.rows[j], w.rows[i] })

	run, err := w.seal()
	if err == nil {
		err = w.vault.Do(ctx, s1.Call{Kind: s1.KindAppend, Request: run})
	}
	if failure, ok := errors.AsType[*s1.Failure](err); ok && failure.State == sqlerr.UniqueViolation {
		for k, tags := range run.Tags {
			if position := slices.Index(tags.Tags, failure.Duplicate); position >= 0 {
				row := make(schema.Row, len(w.table.Columns))
				return errors.Join(&DuplicateError{w.keys[k].UniqueKey, row}, w.decode(row, position))
			}
		}
	}
	w.encoded, w.rows = w.encoded[:0], w.rows[:0]
	return err
}

func (w *Writer) decode(row schema.Row, position int) error {
	return decodeRow(row, w.encoded[w.rows[position].start:w.rows[position].end])
}

func (w *Writer) seal() (*s1.Run, error) {
	keys, n := w.vault.Keys, len(w.rows)
	run := &s1.Run{Header: s1.Header{Table: w.id, Run: token.Run{ID: token.RandomID(), Rows: n}}}
	h := header{Rows: n}
	var columns []*columnWriter
	for i, column := range w.table.Columns {
		h.Columns = append(h.Columns, column.Number)
		if c := w.newColumnWriter(run, i); c != nil {
			columns = append(columns, c)
			if c.cells.Kind.Ordered() {
				h.Pages = append(h.Pages, pageInfo{column.Number, c.stats})
			}
		}
	}
	for _, key := range w.keys {
		run.Tags = append(run.Tags, s1.Tags{Key: key.ID, Tags: make(s1.IDs, n)})
	}

	cipher, common := keys.Rows(w.id, run.Run.ID), w.commonSize()
	row := make(schema.Row, len(w.table.Columns))
	var scratch []byte
	for position, pending := range w.rows {
		if err := w.decode(row, position); err != nil {
			return nil, err
		}
		for _, c := range columns {
			c.put(position, row[c.index])
		}
		for k, key := range w.keys {
			run.Tags[k].Tags[position], scratch = w.tag(key, row, scratch[:0])
		}
		scratch = append(scratch[:0], w.encoded[pending.start:pending.end]...)
		scratch = append(scratch, make([]byte, seal.Padded(pending.size, common)-len(scratch))...)
		run.Rows = append(run.Rows, cipher.Seal(position, scratch))
	}
	// In column order, the pages would undo the permutation of their names.
	slices.SortFunc(run.Pages, func(a, b s1.Record) int { return bytes.Compare(a.ID[:], b.ID[:]) })
	run.Sealed = keys.Seal(seal.RunHeader, run.Run.ID, &h)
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

// tag returns the row's tag for a unique key, and scratch for use again.
func (w *Writer) tag(key uniqueKey, row schema.Row, scratch []byte) (token.ID, []byte) {
	for _, number := range key.Columns {
		i := w.table.Index(number)
		start := len(scratch)
		scratch = append(scratch, 0, 0, 0, 0) // 0 for NULL, or else the length plus one
		if row[i] != nil {
			scratch = w.table.Columns[i].Canonical()(scratch, row[i])
			binary.BigEndian.PutUint32(scratch[start:], uint32(len(scratch)-start-4+1))
		} else if !key.NullsNotDistinct {
			return token.RandomID(), scratch // equal to nothing, and like any other tag
		}
	}
	return key.Tag(scratch), scratch
}
