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
	return result, v.readParts(ctx, call, parts)
}
