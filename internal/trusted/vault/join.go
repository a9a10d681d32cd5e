package vault

import (
	"context"

	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/token"
)

// Top has the servers run a token.Top whose secrets are still in the clear, and
// visits the winners of each of its tables.
func (v *Vault) Top(ctx context.Context, tables []*Snapshot, t *token.Token, visit func(table int, row Row) error) (enginewire.Winners, error) {
	var result enginewire.Winners
	call, _, err := v.tokenCall(tables, t, &result)
	if err != nil {
		return result, err
	}
	var parts []*part
	for i, s := range tables {
		parts = append(parts, &part{v.Opener(s.Table, func(row Row) error { return visit(i, row) }), min(t.K, s.Rows)})
	}
	if t.Lists != nil && len(tables) == 1 { // a winner may have been deleted, or there may be none
		call.OnRow = parts[0].open
		err = v.Do(ctx, call)
	} else {
		err = v.readParts(ctx, call, parts)
	}
	return result, err
}
