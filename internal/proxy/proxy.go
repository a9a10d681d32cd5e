// Package proxy is the trusted daemon that clients connect to.
//
// Each client has a session in the sidecar and, once it needs one, a link to
// the engine. Every statement runs in the sidecar: a read with rows from
// storage spliced over its tables, a write on a shadow that holds just the rows
// it meets, from which the changes are captured. Whatever is not on the allow-list is refused.
package proxy

import (
	"context"
	"errors"
	"net"
	"time"

	"github.com/rs/zerolog"

	"blindrank/internal/catalog"
	"blindrank/internal/pgwire"
	"blindrank/internal/sidecar"
	"blindrank/internal/sqlerr"
	"blindrank/internal/vault"
	"blindrank/keystore"
)

// Config says where a proxy's peers are.
type Config struct {
	Keys          *keystore.Proxy
	EngineAddress string
	SidecarDir    string
}

type proxy struct {
	Config
	sidecar   *sidecar.Server
	catalog   *catalog.Catalog
	compactor *compactor
	stop      context.CancelCauseFunc
}

// Serve answers clients on listener until ctx ends. It also stops, with an
// error, if the sidecar dies or may have parted from storage; starting again
// rebuilds it.
func Serve(ctx context.Context, listener net.Listener, config Config) (err error) {
	p := &proxy{Config: config}
	if p.sidecar, err = sidecar.Start(ctx, config.SidecarDir); err != nil {
		return err
	}
	defer p.sidecar.Close()
	ctx, cancel := p.sidecar.Context(ctx)
	defer cancel()
	ctx, p.stop = context.WithCancelCause(ctx)
	defer p.stop(nil)

	if err := p.restore(ctx); err != nil {
		return err
	}
	p.compactor = newCompactor(p)
	go p.compactor.run(ctx)
	zerolog.Ctx(ctx).Info().Stringer("address", listener.Addr()).Msg("ready")
	return errors.Join(pgwire.Serve(ctx, listener, p.open), context.Cause(ctx))
}

func (p *proxy) newVault() *vault.Vault { return vault.New(p.EngineAddress, p.Keys) }

// restore waits for the engine, which may be starting too.
func (p *proxy) restore(ctx context.Context) (err error) {
	v := p.newVault()
	defer v.Close()
	for {
		if p.catalog, err = catalog.Restore(ctx, p.sidecar, v); !sqlerr.Is(err, sqlerr.ConnectionFailure) {
			return err
		}
		zerolog.Ctx(ctx).Warn().Str("cause", sqlerr.From(err).Message).Msg("waiting for the engine")
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-time.After(time.Second):
		}
	}
}
