package vault

import (
	"context"

	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/page"
	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/engineclient"
	"blindrank/internal/trusted/seal"
	"blindrank/internal/twoparty/mpc"
	"blindrank/internal/twoparty/sketch"
)

// Sample returns S1's records for a token.Sample whose secrets are still in the clear.
func (v *Vault) Sample(ctx context.Context, t *token.Token) (sketch.Records, error) {
	pair, err := token.Split(t)
	if err != nil {
		return sketch.Records{}, err
	}
	var reply enginewire.Packed
	request := &enginewire.Rank{Token: pair.S1, Dead: []enginewire.Lanes{nil}}
	if err := v.Do(ctx, engineclient.Call{Kind: enginewire.KindRank, Request: request, Reply: &reply}); err != nil {
		return sketch.Records{}, err
	}
	records, whole := sketch.Unpack(reply.Words, t.Tables[0].Rows(), sketch.RecordBits(t.Report))
	if !whole {
		return records, seal.ErrAltered
	}
	return records, nil
}

// Sieve has the servers run a token.Sieve whose secrets are still in the clear, and
// returns the packed sketch.
func (v *Vault) Sieve(ctx context.Context, t *token.Token, dead []int) ([]uint64, enginewire.Cost, error) {
	var reply enginewire.Packed
	call, forS2, err := v.tokenCall([]*Snapshot{{Dead: dead}}, t, &reply)
	if err != nil {
		return nil, reply.Cost, err
	}
	if err := v.Do(ctx, call); err != nil {
		return nil, reply.Cost, err
	}
	if len(reply.Words) != sketch.Words(t) {
		return nil, reply.Cost, seal.ErrAltered
	}
	mpc.Bits(reply.Words).Xor(forS2.Pads(len(reply.Words)))
	return reply.Words, reply.Cost, nil
}

// MasksAt returns S2's shares of some of a run's rows.
func (v *Vault) MasksAt(name token.Page, run token.Run, rows []int) page.Page {
	return page.MasksAt(v.proxy.Mask, name, run, rows)
}
