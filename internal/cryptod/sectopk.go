package cryptod

import (
	"context"

	"blindrank/internal/mpc"
	"blindrank/internal/s2"
	"blindrank/internal/sectopk"
)

// secQuery plays S2's part in one of the paper's queries.
func secQuery(ctx context.Context, party *mpc.Party, q *s2.SecQuery) error {
	_, err := sectopk.NewS2(ctx, party, &q.Key).SecQuery(&q.Token, nil, nil)
	return err
}
