package vault

import (
	"context"

	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/token"
	"blindrank/internal/twoparty/join"
)

// Join has the servers run a token.Top whose secrets are still in the clear. It
// returns the join's first rows in order, each with a place for every table.
func (v *Vault) Join(ctx context.Context, tables []*Snapshot, t *token.Token) ([][]join.Place, enginewire.Cost, error) {
	var answer enginewire.Packed
	call, forS2, err := v.tokenCall(tables, t, &answer)
	if err != nil {
		return nil, answer.Cost, err
	}
	if err := v.Do(ctx, call); err != nil {
		return nil, answer.Cost, err
	}
	rows, err := join.Unmask(forS2, answer.Words)
	return rows, answer.Cost, err
}
