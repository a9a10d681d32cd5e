package vault

import (
	"context"
	"slices"

	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/cell"
	"blindrank/internal/trusted/engineclient"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/seal"
)

// A Snapshot is a table's content as one statement sees it.
type Snapshot struct {
	Table    *schema.Table
	ID       token.ID
	Runs     []token.Run
	Dead     enginewire.Lanes // of the runs laid end to end, ascending
	Rows     int              // that are not dead
	Segments []*Segment
	Pieces   []*Piece

	lanes   int
	merged  map[token.ID]bool
	headers map[token.ID]*header
	stale   enginewire.IDs      // segments that are of no more use
	stats   map[int]*cell.Stats // by column number
}

// Merged reports whether compaction made one of Runs. Its lanes then hold rows whose
// handles name other runs.
func (s *Snapshot) Merged(run int) bool { return s.merged[s.Runs[run].ID] }

// Stats bounds an ordered column over just the snapshot's runs. If it is asked for
// before the snapshot is loaded, loading fills it in.
func (s *Snapshot) Stats(column *schema.Column) *cell.Stats { return s.statsOf(column.Number) }

func (s *Snapshot) statsOf(number int) *cell.Stats {
	if s.stats[number] == nil {
		s.stats[number] = cell.NewStats()
	}
	return s.stats[number]
}

// Snapshot returns a snapshot of a table that is empty until it is loaded.
func (v *Vault) Snapshot(t *schema.Table) *Snapshot {
	return &Snapshot{Table: t, ID: v.Keys.RelationID(t.Number), merged: map[token.ID]bool{}, headers: map[token.ID]*header{}, stats: map[int]*cell.Stats{}}
}

func (s *Snapshot) add(run token.Run, dead enginewire.Lanes) {
	for _, lane := range dead {
		s.Dead = append(s.Dead, s.lanes+lane)
	}
	s.Runs = append(s.Runs, run)
	s.lanes += run.Rows
	s.Rows += run.Rows - len(dead)
}

// A Visitor is given rows one by one. A row is valid only during the call.
type Visitor func(Row) error

// ReadAll visits every row. S1 learns only that the table was read.
func (v *Vault) ReadAll(ctx context.Context, s *Snapshot, visit Visitor) error {
	request := enginewire.Read{Table: s.ID, Runs: s.Runs, Dead: s.Dead}
	return v.read(ctx, s, engineclient.Call{Kind: enginewire.KindReadRuns, Request: &request}, s.Rows, visit)
}

// read unseals the rows that a call returns, of which there must be want.
func (v *Vault) read(ctx context.Context, s *Snapshot, call engineclient.Call, want int, visit Visitor) error {
	return v.readParts(ctx, call, []*part{{v.Opener(s.Table, visit), want}})
}

// A part of an answer is a known number of one table's rows.
type part struct {
	open func(enginewire.Row) error
	left int
}

// Opener returns a function that unseals a table's rows for a visitor.
func (v *Vault) Opener(t *schema.Table, visit Visitor) func(enginewire.Row) error {
	table, row := v.Keys.RelationID(t.Number), Row{Values: make(schema.Row, len(t.Columns))}
	var cipher *seal.Rows
	return func(stored enginewire.Row) error {
		if cipher == nil || stored.Run != row.Run {
			cipher = v.Keys.Rows(table, stored.Run)
		}
		row.Handle = stored.Handle
		encoded, err := cipher.Open(stored.Position, stored.Sealed)
		if err == nil {
			err = row.decodeAs(t, encoded)
		}
		if err != nil {
			return err
		}
		return visit(row)
	}
}

func (v *Vault) readParts(ctx context.Context, call engineclient.Call, parts []*part) error {
	parts = slices.DeleteFunc(parts, func(p *part) bool { return p.left == 0 })
	call.OnRow = func(stored enginewire.Row) error {
		if len(parts) == 0 {
			return seal.ErrAltered
		}
		p := parts[0]
		p.left--
		if p.left == 0 {
			parts = parts[1:]
		}
		return p.open(stored)
	}
	err := v.Do(ctx, call)
	if err == nil && len(parts) > 0 {
		return seal.ErrAltered
	}
	return err
}
