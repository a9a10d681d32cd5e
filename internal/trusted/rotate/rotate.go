// Package rotate moves a storage database from one set of keys to another.
//
// Every name in storage derives from the root key, so a copy of each table can
// grow beside it, a batch at a time. One transaction then swaps the catalog. Until
// it commits the old keys open everything, and from then on the new ones do.
package rotate

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/platform/transport"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/catalog"
	"blindrank/internal/trusted/engineclient"
	"blindrank/internal/trusted/lease"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/seal"
	"blindrank/internal/trusted/vault"
	"blindrank/keystore"
)

// Config describes a rotation.
type Config struct {
	Old           *keystore.Proxy // with the certificate that the engines know
	EngineAddress string
	SidecarDir    string
	// New is called once storage is the rotation's alone. It must keep the keys
	// durably, and return the same ones when the rotation resumes.
	New      func() (*keystore.Proxy, error)
	Progress io.Writer // hears no name
}

type rotation struct {
	Config
	from, to *vault.Vault
	stored   *catalog.Stored
}

// Run starts or resumes a rotation. No proxy may be running.
func Run(ctx context.Context, config Config) error {
	engines, err := vault.Engines(config.EngineAddress, config.Old)
	if err != nil {
		return err
	}
	held, ctx, err := take(ctx, engines)
	if err != nil {
		return err
	}
	defer held.Release()
	keys, err := config.New()
	if err != nil {
		return err
	}
	r := rotation{Config: config, from: vault.New(engines, config.Old, held.Holder), to: vault.New(engines, keys, held.Holder)}
	defer r.from.Close()
	defer r.to.Close()

	r.stored, err = catalog.Read(ctx, r.from)
	switch {
	case err == nil:
		err = r.move(ctx)
	case errors.Is(err, seal.ErrAltered): // the swap is done
		r.stored, err = catalog.Read(ctx, r.to)
	}
	if err != nil {
		return err
	}
	for _, number := range r.stored.Tables() {
		if err := drop(ctx, r.from, r.from.Keys.RelationID(number)); err != nil {
			return err
		}
	}
	return nil
}

// take leaves a proxy that has just stopped the time to let go.
func take(ctx context.Context, engines *transport.Peers) (*lease.Lease, context.Context, error) {
	for deadline := time.Now().Add(2 * time.Second); ; time.Sleep(100 * time.Millisecond) {
		held, ctx, err := lease.Take(ctx, engines)
		if !sqlerr.Is(err, sqlerr.ObjectInUse) || time.Now().After(deadline) {
			return held, ctx, err
		}
	}
}

// move copies every table, and then swaps the catalog.
func (r *rotation) move(ctx context.Context) error {
	restored, err := r.stored.Restore(ctx, r.SidecarDir, 1)
	if err != nil {
		return err
	}
	tables, err := restored.AllTables(ctx)
	restored.Sidecar.Close()
	if err != nil {
		return err
	}
	for i, t := range tables {
		report := func(done, rows int) {
			_, _ = fmt.Fprintf(r.Progress, "Table %d of %d: %d of %d rows\n", i+1, len(tables), done, rows)
		}
		if err := r.copy(ctx, t, report); err != nil {
			return err
		}
	}
	if err := r.dropAbandoned(ctx, tables); err != nil {
		return err
	}
	// Reading again finds this attempt's own marks, which the swap deletes.
	r.stored, err = catalog.Read(ctx, r.from)
	if err != nil {
		return err
	}
	return restored.Reseal(ctx, r.stored, r.to)
}

// dropAbandoned drops what earlier attempts copied of tables that have since gone or been renumbered.
func (r *rotation) dropAbandoned(ctx context.Context, tables []*schema.Table) error {
	wanted := map[token.ID]bool{}
	for _, t := range tables {
		wanted[r.to.Keys.RelationID(t.Number)] = true
	}
	for id, sealed := range r.stored.Marks {
		if wanted[id] || r.to.Keys.Open(seal.RotationProgress, id, sealed, new(progress)) != nil {
			continue
		}
		if err := drop(ctx, r.to, id); err != nil {
			return err
		}
	}
	return nil
}

// drop takes a transaction for one table, as one for all could run out of locks.
func drop(ctx context.Context, v *vault.Vault, table token.ID) error {
	return v.Atomically(ctx, func() error {
		return v.Do(ctx, engineclient.Call{Kind: enginewire.KindDropTable, Request: &table})
	})
}
