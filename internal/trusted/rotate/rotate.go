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
	"slices"
	"time"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/platform/transport"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/trusted/catalog"
	"blindrank/internal/trusted/engineclient"
	"blindrank/internal/trusted/lease"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/seal"
	"blindrank/internal/trusted/sidecar"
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
	log      *catalog.Log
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

	if r.log, err = catalog.ReadLog(ctx, r.from); errors.Is(err, seal.ErrAltered) {
		r.log, err = catalog.ReadLog(ctx, r.to) // the swap is done
	} else if err == nil {
		err = r.move(ctx)
	}
	if err != nil {
		return err
	}
	return drop(ctx, r.from, r.log.Tables())
}

// take leaves a proxy that has just stopped the time to let go.
func take(ctx context.Context, engines *transport.Peers) (*lease.Lease, context.Context, error) {
	for deadline := time.Now().Add(2 * time.Second); ; time.Sleep(100 * time.Millisecond) {
		if held, ctx, err := lease.Take(ctx, engines); !sqlerr.Is(err, sqlerr.ObjectInUse) || time.Now().After(deadline) {
			return held, ctx, err
		}
	}
}

func (r *rotation) move(ctx context.Context) error {
	tables, err := r.definitions(ctx)
	if err != nil {
		return err
	}
	gone := r.log.Tables() // and perhaps copied in part, before they went
	for i, t := range tables {
		gone = slices.DeleteFunc(gone, func(number uint64) bool { return number == t.Number })
		report := func(done, rows int) {
			_, _ = fmt.Fprintf(r.Progress, "Table %d of %d: %d of %d rows\n", i+1, len(tables), done, rows)
		}
		if err := r.copy(ctx, t, report); err != nil {
			return err
		}
	}
	if err := drop(ctx, r.to, gone); err != nil {
		return err
	}
	resealed, err := r.log.Reseal(r.to.Keys)
	if err != nil {
		return err
	}
	return r.to.Atomically(ctx, func() error {
		return r.to.Do(ctx, engineclient.Call{Kind: enginewire.KindReplaceCatalog, Request: resealed})
	})
}

// definitions replays the log, which alone says what the tables are.
func (r *rotation) definitions(ctx context.Context) ([]*schema.Table, error) {
	server, err := sidecar.Start(ctx, r.SidecarDir, 1)
	if err != nil {
		return nil, err
	}
	defer server.Close()
	restored, err := r.log.Restore(ctx, server)
	if err != nil {
		return nil, err
	}
	return restored.AllTables(ctx, server)
}

// drop takes a transaction for each table, as one could run out of locks.
func drop(ctx context.Context, v *vault.Vault, tables []uint64) (err error) {
	for i := 0; i < len(tables) && err == nil; i++ {
		err = v.Atomically(ctx, func() error { return v.Drop(ctx, tables[i]) })
	}
	return err
}
