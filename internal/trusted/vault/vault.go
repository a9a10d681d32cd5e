// Package vault is the proxy's view of storage: rows go in and come out in the
// clear, and all that reaches the engine is sealed, masked or pseudorandom.
package vault

import (
	"context"
	"encoding/binary"
	"slices"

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
	made  map[token.ID]bool // tables and runs, since Forget
}

// Engines takes the addresses of one engine or several, with commas between.
func Engines(addresses string, keys *keystore.Proxy) (*transport.Peers, error) {
	return transport.NewPeers(addresses, enginewire.Protocol(keys.ToEngine))
}

// New returns a Vault that connects to an engine when first used. It acts for the
// holder of a lease, or with a zero one beside whoever holds it.
func New(engines *transport.Peers, keys *keystore.Proxy, holder token.ID) *Vault {
	return &Vault{Client: engineclient.New(engines, holder), Keys: seal.NewKeys(keys.Root), proxy: keys, made: map[token.ID]bool{}}
}

// Created reports whether this vault has made a table's storage, since Forget.
func (v *Vault) Created(t *schema.Table) bool { return v.made[v.Keys.RelationID(t.Number)] }

// Wrote reports whether this vault has written a run, since Forget.
func (v *Vault) Wrote(run token.ID) bool { return v.made[run] }

// Forget starts Created and Wrote afresh.
func (v *Vault) Forget() { clear(v.made) }

// A uniqueKey is a constraint with the means to enforce it.
type uniqueKey struct {
	schema.UniqueKey
	*seal.Tagger
	place int // among the table's keys
}

func (v *Vault) tagger(t *schema.Table, key schema.UniqueKey) *seal.Tagger {
	definition := []byte{0}
	if key.NullsNotDistinct {
		definition[0] = 1
	}
	for _, column := range key.Columns {
		definition = binary.BigEndian.AppendUint16(definition, uint16(column))
	}
	return v.Keys.Tagger(v.Keys.RelationID(t.Number), definition)
}

// uniqueKeys leaves out any constraint that repeats an earlier one. The rest come in the
// order of their IDs, as the table's order would tell S1 which is which.
func (v *Vault) uniqueKeys(t *schema.Table) (keys []uniqueKey) {
	for place, key := range t.UniqueKeys {
		tagger := v.tagger(t, key)
		if !slices.ContainsFunc(keys, func(k uniqueKey) bool { return k.ID == tagger.ID }) {
			keys = append(keys, uniqueKey{key, tagger, place})
		}
	}
	slices.SortFunc(keys, func(a, b uniqueKey) int { return byID(a.ID, b.ID) })
	return keys
}

// UniqueKeys returns a table's unique keys in the order in which S1 may hear of them.
func (v *Vault) UniqueKeys(t *schema.Table) (keys []schema.UniqueKey) {
	for _, key := range v.uniqueKeys(t) {
		keys = append(keys, key.UniqueKey)
	}
	return keys
}

// nullable reports whether some rows may have the tag of a NULL.
func (k uniqueKey) nullable(t *schema.Table) bool {
	return !k.NullsNotDistinct && slices.ContainsFunc(k.Columns, func(number int) bool { return !t.Columns[t.Index(number)].NotNull })
}

// tag returns a row's tag. A NULL equals nothing, so its tag is that of the row's first
// handle. That looks like any other, and like any other it outlasts an update.
func (k uniqueKey) tag(t *schema.Table, row Row) token.ID {
	key, nulls := t.Key(k.Columns, row.Values)
	if nulls > 0 && !k.NullsNotDistinct {
		return k.Tag(appendOrigin([]byte{0xff}, row.firstVersion()))
	}
	return k.Tag([]byte(key))
}

// Create makes room for a table.
func (v *Vault) Create(ctx context.Context, t *schema.Table) error {
	request := enginewire.Table{ID: v.Keys.RelationID(t.Number)}
	v.made[request.ID] = true
	for _, key := range v.uniqueKeys(t) {
		request.UniqueKeys = append(request.UniqueKeys, key.ID)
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
