package vault

import (
	"context"
	"slices"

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
	// Ranges bounds each rankable column, by number, over just these runs.
	Ranges map[int]schema.Range
}

// Snapshots returns the content of each table at one instant.
func (v *Vault) Snapshots(ctx context.Context, tables []*schema.Table) ([]*Snapshot, error) {
	var snapshots []*Snapshot
	var ids s1.IDs
	for _, t := range tables {
		id := v.Keys.RelationID(t.Number)
		ids = append(ids, id)
		snapshots = append(snapshots, &Snapshot{Table: t, ID: id, Ranges: map[int]schema.Range{}})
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
			if known, ok := s.Ranges[p.Column]; ok {
				p.Range = p.Range.Union(known)
			}
			s.Ranges[p.Column] = p.Range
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

// Rank has the servers run a pair of tokens, and visits the winners.
func (v *Vault) Rank(ctx context.Context, s *Snapshot, forS1, forS2 *token.Token, visit Visitor) (s1.Cost, error) {
	var cost s1.Cost
	request := s1.Rank{Token: *forS1, ForS2: token.Seal(v.proxy.Token, forS2)}
	err := v.read(ctx, s, s1.Call{Kind: s1.KindRank, Request: &request, Reply: &cost}, min(forS1.K, s.Rows), visit)
	return cost, err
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
