package cryptod

import (
	"fmt"

	"blindrank/internal/protocol/token"
	"blindrank/internal/twoparty/mpc"
	"blindrank/internal/twoparty/scan"
	"blindrank/internal/twoparty/sketch"
	"blindrank/keystore"
)

// rank plays S2's part in a token.
func rank(party *mpc.Party, t *token.Token, keys *keystore.Cryptod) error {
	pages := scan.Masks(keys.Mask)
	switch t.Operation {
	case token.Top:
		return playTop(party, t, pages)
	case token.Count:
		return playCount(party, t, pages)
	case token.Sieve:
		_, err := sketch.Sieve(party, t, pages, nil)
		return err
	}
	return fmt.Errorf("S2 has no part in operation %d", t.Operation)
}
