package cryptod

import (
	"context"

	"blindrank/internal/paper/sectopk"
	"blindrank/internal/protocol/cryptodwire"
	"blindrank/internal/twoparty/mpc"
)

// secQuery plays S2's part in one of the paper's queries or joins.
func secQuery(ctx context.Context, party *mpc.Party, q *cryptodwire.SecQuery) (err error) {
	session := sectopk.NewS2(ctx, party, &q.Key)
	if q.Token.Join != nil {
		_, err = session.SecJoin(q.Token.Join, nil, nil)
	} else {
		_, err = session.SecQuery(q.Token.Query, nil, nil)
	}
	return err
}
