package cryptod

import (
	"blindrank/internal/protocol/page"
	"blindrank/internal/protocol/token"
	"blindrank/internal/twoparty/mpc"
	"blindrank/internal/twoparty/topk"
	"blindrank/keystore"
)

// rank plays S2's part in a token. Its pages are the masks.
func rank(party *mpc.Party, t *token.Token, keys *keystore.Cryptod) error {
	var masks page.Page
	_, err := topk.Run(party, t, func(t *token.Table, name token.Page, visit func(int, page.Page)) error {
		for i, run := range t.Runs {
			masks = page.Masks(masks.Data, keys.Mask, name, run)
			visit(i, masks)
		}
		return nil
	}, nil)
	return err
}
