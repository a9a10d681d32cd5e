package colread

import (
	"slices"

	"blindrank/internal/trusted/chunk"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/seal"
)

// An opened chunk knows its column's number, and its place in a row.
type opened struct {
	*chunk.Chunk
	column, index int
}

// A stage fills in some of a row's columns, and then tests it.
type stage struct {
	chunks []opened
	passes func(schema.Row) bool
}

// stagesOf gives each chunk to the first stage that needs it.
func stagesOf(filter *Filter, chunks []opened) (stages []stage) {
	for _, f := range filter.flattened() {
		next := stage{passes: f.Passes}
		var left []opened
		for _, c := range chunks {
			if slices.Contains(f.Columns, c.column) {
				next.chunks = append(next.chunks, c)
			} else {
				left = append(left, c)
			}
		}
		stages, chunks = append(stages, next), left
	}
	return append(stages, stage{chunks, func(schema.Row) bool { return true }})
}

// fill takes the row at a position through the stages, and reports whether it passed them all.
func fill(row schema.Row, position int, stages []stage) bool {
	for _, s := range stages {
		for _, c := range s.chunks {
			row[c.index] = c.Value(position)
		}
		if !s.passes(row) {
			return false
		}
	}
	return true
}

func (r *reader) readChunks(run run) error {
	t := r.snapshot.Table
	chunks, err := r.openChunks(run)
	if err != nil {
		return err
	}
	row := make(schema.Row, len(t.Columns))
	for _, column := range r.Columns {
		row[t.Index(column)] = t.Layouts.Missing(column) // stays unless it has a chunk
	}
	stages := stagesOf(r.Filter, chunks)
	for lane := range run.liveLanes {
		if !fill(row, lane-run.first, stages) {
			continue
		}
		if err := r.visit(lane, row); err != nil {
			return err
		}
	}
	return nil
}

func (r *reader) openChunks(run run) (chunks []opened, err error) {
	cipher := r.vault.Keys.Chunks(r.snapshot.ID, run.ID)
	for _, column := range run.chunks {
		stored, err := r.in.next()
		if err != nil {
			return nil, err
		}
		data, err := cipher.Open(column, stored.Sealed)
		if err != nil {
			return nil, err
		}
		values, err := chunk.Unpack(data, run.Rows)
		if err != nil {
			return nil, seal.ErrAltered
		}
		chunks = append(chunks, opened{values, column, r.snapshot.Table.Index(column)})
	}
	return chunks, nil
}
