package vault

import (
	"context"
)

// A Stream yields rows, once. Reading it may use the vault, so one stream must
// be finished before the next is started.
type Stream struct {
	Rows int // at most this many
	Each func(Visitor) error
}

// Held returns a stream of rows that are in memory.
func Held(rows []Row) Stream {
	return Stream{Rows: len(rows), Each: func(visit Visitor) error {
		for _, row := range rows {
			if err := visit(row); err != nil {
				return err
			}
		}
		return nil
	}}
}

// Stream returns all of a snapshot's rows.
func (v *Vault) Stream(ctx context.Context, s *Snapshot) Stream {
	return Stream{Rows: s.Rows, Each: func(visit Visitor) error { return v.ReadAll(ctx, s, visit) }}
}

// Where returns a stream of those of s's rows that pass a test.
func (s Stream) Where(passes func(Row) bool) Stream {
	return Stream{Rows: s.Rows, Each: func(visit Visitor) error {
		return s.Each(func(row Row) error {
			if !passes(row) {
				return nil
			}
			return visit(row)
		})
	}}
}

// Then returns a stream of s's rows, and then next's.
func (s Stream) Then(next Stream) Stream {
	return Stream{Rows: s.Rows + next.Rows, Each: func(visit Visitor) error {
		if err := s.Each(visit); err != nil {
			return err
		}
		return next.Each(visit)
	}}
}

// Keep returns a visitor that adds a copy of each row to a list.
func Keep(rows *[]Row) Visitor {
	return func(row Row) error {
		*rows = append(*rows, row.Clone())
		return nil
	}
}
