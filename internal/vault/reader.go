package vault

import (
	"context"
	"slices"

	"blindrank/internal/cell"
	"blindrank/internal/s1"
	"blindrank/internal/schema"
	"blindrank/internal/seal"
	"blindrank/internal/token"
)

// A Snapshot is a table's content as one statement sees it.
type Snapshot struct {
	Table *schema.Table
	ID    token.ID
	Runs  []token.Run
	Rows  int
	stats map[int]*cell.Stats // by column number
}

// Stats bounds an ordered column over just the snapshot's runs.
func (s *Snapshot) Stats(column *schema.Column) *cell.Stats { return s.statsOf(column.Number) }

func (s *Snapshot) statsOf(number int) *cell.Stats {
	if s.stats[number] == nil {
		s.stats[number] = cell.NewStats()
	}
	return s.stats[number]
}

// Snapshots returns the content of each table at one instant.
func (v *Vault) Snapshots(ctx context.Context, tables []*schema.Table) ([]*Snapshot, error) {
	var snapshots []*Snapshot
	var ids s1.IDs
	for _, t := range tables {
		id := v.Keys.RelationID(t.Number)
		ids = append(ids, id)
		snapshots = append(snapshots, &Snapshot{Table: t, ID: id, stats: map[int]*cell.Stats{}})
	}
	var stored s1.Headers
	if err := v.Do(ctx, s1.Call{Kind: s1.KindListRuns, Request: &ids, Reply: &stored}); err != nil {
		return nil, err
	}
	for _, run := range stored {
		var h header
		if err := v.Keys.Open(seal.RunHeader, run.Run.ID, run.Sealed, &h); err != nil {
			return nil, err
		}
		i := slices.Index(ids, run.Table)
		if i < 0 || h.Rows != run.Run.Rows {
			return nil, seal.ErrAltered
		}
		s := snapshots[i]
		s.Runs, s.Rows = append(s.Runs, run.Run), s.Rows+h.Rows
		for _, p := range h.Pages {
			s.statsOf(p.Column).Merge(p.Stats)
		}
	}
	return snapshots, nil
}

// A Visitor is given rows one by one. A row is valid only during the call.
type Visitor func(schema.Row) error

// ReadAll visits every row. S1 learns only that the table was read.
func (v *Vault) ReadAll(ctx context.Context, s *Snapshot, visit Visitor) error {
	request := s1.Read{Table: s.ID}
	for _, run := range s.Runs {
		request.Runs = append(request.Runs, run.ID)
	}
	return v.read(ctx, s, s1.Call{Kind: s1.KindReadRuns, Request: &request}, s.Rows, visit)
}

// Scan has the servers run a token whose secrets are still in the clear. It
// visits the winners of each of its tables, or puts the count in the result.
func (v *Vault) Scan(ctx context.Context, tables []*Snapshot, t *token.Token, visit func(table int, row schema.Row) error) (result s1.Cost, err error) {
	pair, err := token.Split(t)
	if err != nil {
		return result, err
	}
	var parts []*part
	for i, s := range tables {
		parts = append(parts, &part{s, min(t.K, s.Rows), func(row schema.Row) error { return visit(i, row) }})
	}
	request := s1.Rank{Token: pair.S1, ForS2: token.Seal(v.proxy.Token, &pair.S2)}
	err = v.readParts(ctx, s1.Call{Kind: s1.KindRank, Request: &request, Reply: &result}, parts)
	result.Count = int64(uint32(result.Count) - uint32(pair.S2.Pad))
	return result, err
}

// read unseals the rows that a call returns, of which there must be want.
func (v *Vault) read(ctx context.Context, s *Snapshot, call s1.Call, want int, visit Visitor) error {
	return v.readParts(ctx, call, []*part{{s, want, visit}})
}

// A part of an answer is a known number of one table's rows.
type part struct {
	*Snapshot
	left  int
	visit Visitor
}

func (v *Vault) readParts(ctx context.Context, call s1.Call, parts []*part) error {
	parts = slices.DeleteFunc(parts, func(p *part) bool { return p.left == 0 })
	var run token.ID
	var cipher *seal.Rows
	var row schema.Row
	call.OnRow = func(stored s1.Row) error {
		if len(parts) == 0 {
			return seal.ErrAltered
		}
		p := parts[0]
		if cipher == nil || stored.Run != run {
			run, cipher, row = stored.Run, v.Keys.Rows(p.ID, stored.Run), make(schema.Row, len(p.Table.Columns))
		}
		encoded, err := cipher.Open(stored.Position, stored.Sealed)
		if err == nil {
			err = decodeRow(row, encoded)
		}
		if err != nil {
			return err
		}
		if p.left--; p.left == 0 {
			parts = parts[1:]
		}
		return p.visit(row)
	}
	err := v.Do(ctx, call)
	if err == nil && len(parts) > 0 {
		return seal.ErrAltered
	}
	return err
}
