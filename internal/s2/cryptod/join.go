package cryptod

import (
	"blindrank/internal/protocol/token"
	"blindrank/internal/twoparty/join"
	"blindrank/internal/twoparty/mpc"
	"blindrank/internal/twoparty/scan"
)

func playTop(party *mpc.Party, t *token.Token, pages scan.Pages) error {
	_, err := join.Rank(party, t, pages, nil)
	return err
}
