package vault

import (
	"fmt"

	"blindrank/internal/platform/codec"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/token"
)

// AskTotals queues a token.Count whose secrets are still in the clear. After an Await, answer
// returns how many rows pass, and then the total over them of each sum in the Report, modulo 2^64.
func (v *Vault) AskTotals(tables []*Snapshot, t *token.Token) (answer func() ([]uint64, enginewire.Cost, error), err error) {
	var reply enginewire.Total
	call, forS2, err := v.tokenCall(tables, t, &reply)
	if err != nil {
		return nil, err
	}
	v.Queue(call)
	return func() ([]uint64, enginewire.Cost, error) {
		if len(reply.Totals) != 1+len(t.Report) {
			return nil, reply.Cost, fmt.Errorf("%w: %d totals for a count and %d sums", codec.ErrMalformed, len(reply.Totals), len(t.Report))
		}
		totals := forS2.Pads(len(reply.Totals))
		for i, padded := range reply.Totals {
			totals[i] = (padded.Value - totals[i]) & (1<<padded.Width - 1)
		}
		return totals, reply.Cost, nil
	}, nil
}
