package cryptod

import (
	"blindrank/internal/protocol/token"
	"blindrank/internal/twoparty/mpc"
	"blindrank/internal/twoparty/scan"
	"blindrank/internal/twoparty/topk"
	"blindrank/keystore"
)

// rank plays S2's part in a token. The results are opened to S1 alone.
func rank(party *mpc.Party, t *token.Token, keys *keystore.Cryptod) (err error) {
	if t.Operation == token.Count {
		_, err = topk.Count(party, t, scan.Masks(keys.Mask), nil)
	} else {
		_, err = topk.Top(party, t, scan.Masks(keys.Mask), nil)
	}
	return err
}
