package cryptod

import (
	"blindrank/internal/protocol/token"
	"blindrank/internal/twoparty/mpc"
	"blindrank/internal/twoparty/scan"
	"blindrank/internal/twoparty/topk"
)

func playTop(party *mpc.Party, t *token.Token, pages scan.Pages) error {
	_, err := topk.Top(party, t, pages, nil)
	return err
}
