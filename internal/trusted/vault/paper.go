package vault

import (
	"context"

	"blindrank/internal/protocol/cryptodwire"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/engineclient"
)

// SealSecQuery seals S2's part of a query on the paper's indexes, which package papervault runs.
func (v *Vault) SealSecQuery(q *cryptodwire.SecQuery) []byte {
	return v.sealForS2(cryptodwire.KindSecQuery, q)
}

// DropIndex deletes one of the paper's indexes, if it is there.
func (v *Vault) DropIndex(ctx context.Context, id token.ID) error {
	return v.Do(ctx, engineclient.Call{Kind: enginewire.KindDropIndex, Request: &id})
}
