package cryptod

import (
	"context"

	"blindrank/internal/mpc"
	"blindrank/internal/s2"
	"blindrank/internal/sectopk"
)

// secQuery plays S2's part in one of the paper's queries or joins.
func secQuery(ctx context.Context, party *mpc.Party, q *s2.SecQuery) (err error) {
	session := sectopk.NewS2(ctx, party, &q.Key)
	if q.Token.Join != nil {
		_, err = session.SecJoin(q.Token.Join, [2]sectopk.Blocks{}, nil)
	} else {
		_, err = session.SecQuery(q.Token.Query, nil, nil)
	}
	return err
}
