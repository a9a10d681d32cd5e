package cryptod

import (
	"blindrank/internal/protocol/token"
	"blindrank/internal/twoparty/mpc"
	"blindrank/internal/twoparty/scan"
	"blindrank/internal/twoparty/total"
)

func playCount(party *mpc.Party, t *token.Token, pages scan.Pages) error {
	_, err := total.Run(party, t, pages, nil)
	return err
}
