package engine

import (
	"context"

	"blindrank/internal/protocol/cryptodwire"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/twoparty/mpc"
	"blindrank/internal/twoparty/total"
)

// rankCount counts rows and adds up sums, under pads that the proxy takes off.
func (s *session) rankCount(ctx context.Context, r *enginewire.Rank) (*enginewire.Total, error) {
	var answer total.Answer
	cost, err := s.cryptod.Run(ctx, cryptodwire.KindRank, r.ForS2, func(party *mpc.Party) (err error) {
		answer, err = total.Run(party, &r.Token, s.storedPages(ctx), deadLanes(r))
		return err
	})
	if err != nil {
		return nil, err
	}
	reply := &enginewire.Total{Cost: wireCost(cost, answer.Rows)}
	for i, padded := range answer.Padded {
		reply.Totals = append(reply.Totals, enginewire.Padded{Value: padded, Width: answer.Widths[i]})
	}
	return reply, nil
}
