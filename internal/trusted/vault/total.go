package vault

import (
	"context"
	"fmt"

	"blindrank/internal/platform/codec"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/token"
)

// Totals has the servers run a token.Count whose secrets are still in the clear. It
// returns how many rows pass, and the total over them of each sum in the Report,
// modulo 2^64.
func (v *Vault) Totals(ctx context.Context, tables []*Snapshot, t *token.Token) (count int64, sums []uint64, cost enginewire.Cost, err error) {
	var reply enginewire.Total
	call, forS2, err := v.tokenCall(tables, t, &reply)
	if err != nil {
		return 0, nil, reply.Cost, err
	}
	if err := v.Do(ctx, call); err != nil {
		return 0, nil, reply.Cost, err
	}
	if len(reply.Totals) != 1+len(t.Report) {
		return 0, nil, reply.Cost, fmt.Errorf("%w: %d totals for a count and %d sums", codec.ErrMalformed, len(reply.Totals), len(t.Report))
	}
	totals := forS2.Pads(len(reply.Totals))
	for i, padded := range reply.Totals {
		totals[i] = (padded.Value - totals[i]) & (1<<padded.Width - 1)
	}
	return int64(totals[0]), totals[1:], reply.Cost, nil
}
