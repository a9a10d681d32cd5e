package cryptod

import (
	"blindrank/internal/mpc"
	"blindrank/internal/page"
	"blindrank/internal/scan"
	"blindrank/internal/token"
	"blindrank/keystore"
)

// rank plays S2's part in a scan. Its pages are the masks.
func rank(party *mpc.Party, t *token.Token, keys *keystore.Cryptod) error {
	var masks page.Page
	_, err := scan.Run(party, t, func(name token.Page, visit func(int, page.Page)) error {
		for i, run := range t.Runs {
			masks = page.Masks(masks.Data, keys.Mask, name, run)
			visit(i, masks)
		}
		return nil
	})
	return err
}
