package cryptod

import (
	"blindrank/internal/protocol/token"
	"blindrank/internal/twoparty/mpc"
	"blindrank/internal/twoparty/scan"
	"blindrank/keystore"
)

// rank plays S2's part in a token.
func rank(party *mpc.Party, t *token.Token, keys *keystore.Cryptod) error {
	pages := scan.Masks(keys.Mask)
	if t.Operation == token.Count {
		return playCount(party, t, pages)
	}
	return playTop(party, t, pages)
}
