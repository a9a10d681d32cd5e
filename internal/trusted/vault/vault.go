// Package vault is the proxy's view of storage: rows go in and come out in the
// clear, and all that reaches the engine is sealed, masked or pseudorandom.
package vault

import (
	"bytes"
	"context"

	"blindrank/internal/platform/transport"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/engineclient"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/seal"
	"blindrank/keystore"
)

// A Vault is one connection to the engine. It is not safe for concurrent use.
type Vault struct {
	*engineclient.Client
	Keys  *seal.Keys
	proxy *keystore.Proxy
	made  map[token.ID]int // tables and runs since Forget, numbered from 1
}

// Engines takes the addresses of one engine or several, with commas between.
func Engines(addresses string, keys *keystore.Proxy) (*transport.Peers, error) {
	return transport.NewPeers(addresses, enginewire.Protocol(keys.ToEngine))
}

// New returns a Vault that connects to an engine when first used. It acts for the
// holder of a lease, or with a zero one beside whoever holds it.
func New(engines *transport.Peers, keys *keystore.Proxy, holder token.ID) *Vault {
	return &Vault{Client: engineclient.New(engines, holder), Keys: seal.NewKeys(keys.Root), proxy: keys, made: map[token.ID]int{}}
}

// Created reports whether this vault has made a table's storage, since Forget.
func (v *Vault) Created(t *schema.Table) bool { return v.made[v.Keys.RelationID(t.Number)] > 0 }

// Wrote reports whether this vault has written a run, since Forget.
func (v *Vault) Wrote(run token.ID) bool { return v.made[run] > 0 }

// WroteFromNow returns a Wrote for only the runs that are yet to be written.
func (v *Vault) WroteFromNow() func(run token.ID) bool {
	before := len(v.made)
	return func(run token.ID) bool { return v.made[run] > before }
}

// Forget starts Created and Wrote afresh.
func (v *Vault) Forget() { clear(v.made) }

// Create makes room for a table.
func (v *Vault) Create(ctx context.Context, t *schema.Table) error {
	request := enginewire.Table{ID: v.Keys.RelationID(t.Number)}
	v.made[request.ID] = len(v.made) + 1
	for _, key := range v.Uniques(t) {
		request.UniqueKeys = append(request.UniqueKeys, key.tagger.ID)
	}
	return v.Do(ctx, engineclient.Call{Kind: enginewire.KindCreateTable, Request: &request})
}

// Drop deletes a table, if it is there.
func (v *Vault) Drop(ctx context.Context, table uint64) error {
	id := v.Keys.RelationID(table)
	return v.Do(ctx, engineclient.Call{Kind: enginewire.KindDropTable, Request: &id})
}

// Recreate empties a table's storage, or makes it.
func (v *Vault) Recreate(ctx context.Context, t *schema.Table) error {
	if err := v.Drop(ctx, t.Number); err != nil {
		return err
	}
	return v.Create(ctx, t)
}

// Vacuum vacuums and analyzes a table's storage. To truncate its files, PostgreSQL
// waits some seconds for a moment when they are not in use.
func (v *Vault) Vacuum(ctx context.Context, t *schema.Table, truncate bool) error {
	return v.Do(ctx, engineclient.Call{Kind: enginewire.KindVacuum, Request: &enginewire.Vacuum{Table: v.Keys.RelationID(t.Number), Truncate: truncate}})
}

func byID(a, b token.ID) int { return bytes.Compare(a[:], b[:]) }
