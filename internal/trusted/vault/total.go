package vault

import (
	"fmt"

	"blindrank/internal/platform/codec"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/token"
	"blindrank/internal/twoparty/mpc"
	"blindrank/internal/twoparty/scan"
	"blindrank/internal/twoparty/total"
)

// AskTotals queues a token.Count whose secrets are still in the clear. After an Await, answer
// returns how many rows pass, and then the total over them of each sum in the Report, modulo 2^64.
func (v *Vault) AskTotals(tables []*Snapshot, t *token.Token) (answer func() ([]uint64, enginewire.Cost, error), err error) {
	var reply enginewire.Total
	call, forS2, err := v.tokenCall(tables, t, &reply)
	if err != nil {
		return nil, err
	}
	linear := total.Linear(t)
	if linear {
		call.Prepare = nil // S2 gets no token
	}
	v.Queue(call)
	return func() ([]uint64, enginewire.Cost, error) {
		if len(reply.Totals) != 1+len(t.Report) {
			return nil, reply.Cost, fmt.Errorf("%w: %d totals for a count and %d sums", codec.ErrMalformed, len(reply.Totals), len(t.Report))
		}
		var totals []uint64
		var err error
		if linear {
			totals, err = total.Shares(mpc.S2, forS2, scan.Masks(v.proxy.Mask), tables[0].Dead)
		} else {
			totals = forS2.Pads(len(reply.Totals))
			for i, pad := range totals {
				totals[i] = -pad
			}
		}
		for i := range totals {
			totals[i] = (totals[i] + reply.Totals[i].Value) & (1<<reply.Totals[i].Width - 1)
		}
		return totals, reply.Cost, err
	}, nil
}
