package vault

import (
	"context"

	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/token"
)

// Count has the servers run a token.Count whose secrets are still in the clear.
func (v *Vault) Count(ctx context.Context, tables []*Snapshot, t *token.Token) (int64, enginewire.Cost, error) {
	var total enginewire.Total
	call, forS2, err := v.tokenCall(tables, t, &total)
	if err != nil {
		return 0, total.Cost, err
	}
	if err := v.Do(ctx, call); err != nil {
		return 0, total.Cost, err
	}
	return int64(uint32(total.Masked - forS2.Pads(1)[0])), total.Cost, nil
}
