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
// visits the winners, or puts the count in the result.
func (v *Vault) Scan(ctx context.Context, s *Snapshot, t *token.Token, visit Visitor) (result s1.Cost, err error) {
	pair, err := token.Split(t)
	if err != nil {
		return result, err
	}
	request := s1.Rank{Token: pair.S1, ForS2: token.Seal(v.proxy.Token, &pair.S2)}
	err = v.read(ctx, s, s1.Call{Kind: s1.KindRank, Request: &request, Reply: &result}, min(t.K, s.Rows), visit)
	result.Count = int64(uint32(result.Count) - uint32(pair.S2.Pad))
	return result, err
}

// read unseals the rows that a call returns, of which there must be want.
func (v *Vault) read(ctx context.Context, s *Snapshot, call s1.Call, want int, visit Visitor) error {
	var run token.ID
	var cipher *seal.Rows
	row := make(schema.Row, len(s.Table.Columns))
	call.OnRow = func(stored s1.Row) error {
		if cipher == nil || stored.Run != run {
			run, cipher = stored.Run, v.Keys.Rows(s.ID, stored.Run)
		}
		encoded, err := cipher.Open(stored.Position, stored.Sealed)
		if err == nil {
			err = decodeRow(row, encoded)
		}
		if err != nil {
			return err
		}
		want--
		return visit(row)
	}
	err := v.Do(ctx, call)
	if err == nil && want != 0 {
		return seal.ErrAltered
	}
	return err
}
