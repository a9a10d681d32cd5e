package vault

import (
	"context"

	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/trusted/engineclient"
)

// A table that is copied a batch at a time cannot be shuffled whole. So its live rows
// are dealt to the batches in turn, a stripe at a time. Each batch then has its share of
// every run, and a copy's handle says nothing of the run that it came from.
const stripeRows = 64

// Batches returns the number of parts in which ReadBatch reads a table. Each fits one run.
func (s *Snapshot) Batches() int { return (s.Rows + maxRunRows - 1) / maxRunRows }

// BatchLanes returns the lanes of one batch, ascending.
func (s *Snapshot) BatchLanes(batch int) (lanes []int) {
	for first := batch * stripeRows; first < s.Rows; first += s.Batches() * stripeRows {
		for n := first; n < min(first+stripeRows, s.Rows); n++ {
			lanes = append(lanes, s.LiveLane(n))
		}
	}
	return lanes
}

// ReadBatch visits the rows in some BatchLanes. S1 sees which they are.
func (v *Vault) ReadBatch(ctx context.Context, s *Snapshot, lanes []int, visit Visitor) error {
	request := enginewire.DirectFetch{{Table: s.ID, Runs: s.Runs, Lanes: lanes}}
	return v.read(ctx, s, engineclient.Call{Kind: enginewire.KindFetchDirect, Request: &request}, len(lanes), visit)
}
