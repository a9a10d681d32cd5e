// Package colread reads some columns of all of a table's rows.
//
// A run has a sealed chunk of each column, unless it is tiny or of an earlier format. One
// request asks for the wanted chunks of the runs that have them, and for the rows of the
// others. It depends only on the columns and on the runs' layouts, never on a value.
package colread

import (
	"bytes"
	"context"
	"slices"

	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/engineclient"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/vault"
)

// A Query is what is wanted of a table.
type Query struct {
	Columns []int // by number
	// Filter, if set, leaves rows out. Its columns are among the others.
	Filter *Filter
	// Progress, if set, hears how many live rows have been read, after each run.
	Progress func(rows int)
}

// A Filter is a test of some of a row's columns.
type Filter struct {
	Columns []int // by number
	Passes  func(schema.Row) bool
	// Conjuncts, if set, are filters whose AND it is. A row that fails one is spared the next one's columns.
	Conjuncts []*Filter
}

// flattened returns the filters that are tested in turn, or none for a nil one.
func (f *Filter) flattened() (all []*Filter) {
	if f == nil {
		return nil
	}
	if f.Conjuncts == nil {
		return []*Filter{f}
	}
	for _, conjunct := range f.Conjuncts {
		all = append(all, conjunct.flattened()...)
	}
	return all
}

// A Visitor is given live rows in the order of their lanes. A row has a place for each of
// its table's columns, of which only the wanted ones are sure to be set. It is valid only
// during the call, which must not use the vault.
type Visitor func(lane int, row schema.Row) error

// A run is how one of a snapshot's is read.
type run struct {
	token.Run
	first  int   // its first lane
	dead   []int // its dead lanes, counted from the snapshot's first
	byRows bool
	chunks []int // otherwise: the columns whose chunks are read. The rest are newer than it.
	bytes  int   // of those
}

func (r *run) live() int { return r.Rows - len(r.dead) }

// plan lists the runs that have live rows.
func plan(s *vault.Snapshot, columns []int) (runs []run) {
	first, dead := 0, s.Dead
	for i, stored := range s.Runs {
		own, _ := slices.BinarySearch(dead, first+stored.Rows)
		r := run{Run: stored, first: first, dead: dead[:own]}
		for _, column := range columns {
			size, added := s.Chunk(i, column)
			if !added {
				r.chunks = append(r.chunks, column)
				r.bytes += size
				r.byRows = r.byRows || size == 0
			}
		}
		if r.live() > 0 {
			runs = append(runs, r)
		}
		first += stored.Rows
		dead = dead[own:]
	}
	return runs
}

// RowBytes guesses what a whole row moves, with its padding, its seal and its handle.
func RowBytes(t *schema.Table) int64 { return 48 + 8*int64(len(t.Columns)) }

// Bytes returns about how many bytes a read of some columns moves, and whether any are of chunks.
func Bytes(s *vault.Snapshot, columns []int) (total int64, chunked bool) {
	for _, r := range plan(s, columns) {
		if r.byRows {
			total += int64(r.live()) * RowBytes(s.Table)
		} else {
			total += int64(r.bytes)
			chunked = true
		}
	}
	return total, chunked
}

// request asks for some runs. Neighbours that are read alike share a part.
func request(table token.ID, runs []run, names map[int]token.ID) (parts enginewire.ColumnRead) {
	lanes := 0 // in the last part
	for _, r := range runs {
		var chunks enginewire.IDs
		if !r.byRows {
			for _, column := range r.chunks {
				chunks = append(chunks, names[column])
			}
			if chunks == nil {
				continue
			}
		}
		if len(parts) == 0 || !slices.Equal(parts[len(parts)-1].Chunks, chunks) {
			parts = append(parts, enginewire.ColumnPart{Read: enginewire.Read{Table: table}, Chunks: chunks})
			lanes = 0
		}
		part := &parts[len(parts)-1]
		part.Runs = append(part.Runs, r.Run)
		if r.byRows {
			for _, lane := range r.dead {
				part.Dead = append(part.Dead, lanes+lane-r.first)
			}
		}
		lanes += r.Rows
	}
	return parts
}

// Each visits a snapshot's rows. It receives the next runs while it opens and visits one.
func Each(ctx context.Context, v *vault.Vault, s *vault.Snapshot, q Query, visit Visitor) error {
	names := map[int]token.ID{}
	for _, column := range q.Columns {
		names[column] = v.Keys.ChunkID(s.ID, column)
	}
	// In the table's order, the chunks would undo the permutation of their names.
	q.Columns = slices.SortedFunc(slices.Values(q.Columns), func(a, b int) int {
		first, second := names[a], names[b]
		return bytes.Compare(first[:], second[:])
	})
	runs := plan(s, q.Columns)
	parts := request(s.ID, runs, names)

	in := receive(ctx, func(ctx context.Context, onRow func(enginewire.Row) error) error {
		if len(parts) == 0 {
			return nil
		}
		return v.Do(ctx, engineclient.Call{Kind: enginewire.KindReadColumns, Request: &parts, OnRow: onRow})
	})
	defer in.close()

	r := reader{Query: q, vault: v, snapshot: s, in: in, visit: visit}
	done := 0
	for _, next := range runs {
		read := r.readChunks
		if next.byRows {
			read = r.readRows
		}
		if err := read(next); err != nil {
			return err
		}
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
		done += next.live()
		if q.Progress != nil {
			q.Progress(done)
		}
	}
	return in.finish()
}

// A reader opens an answer, run by run.
type reader struct {
	Query
	vault    *vault.Vault
	snapshot *vault.Snapshot
	in       *inbox
	visit    Visitor
}

// liveLanes yields a run's live lanes.
func (r *run) liveLanes(yield func(int) bool) {
	dead := r.dead
	for lane := r.first; lane < r.first+r.Rows; lane++ {
		if len(dead) > 0 && dead[0] == lane {
			dead = dead[1:]
		} else if !yield(lane) {
			return
		}
	}
}

func (r *reader) readRows(run run) error {
	var values schema.Row
	open := r.vault.Opener(r.snapshot.Table, func(row vault.Row) error {
		values = row.Values
		return nil
	})
	for lane := range run.liveLanes {
		stored, err := r.in.next()
		if err != nil {
			return err
		}
		if err := open(stored); err != nil {
			return err
		}
		if r.Filter != nil && !r.Filter.Passes(values) {
			continue
		}
		if err := r.visit(lane, values); err != nil {
			return err
		}
	}
	return nil
}
