package proxy

import (
	"cmp"
	"context"
	"errors"
	"net"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"blindrank/internal/platform/service"
	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/platform/transport"
	"blindrank/internal/trusted/lease"
	"blindrank/internal/trusted/pgwire"
	"blindrank/internal/trusted/sidecar"
	"blindrank/internal/trusted/vault"
)

const (
	retryEvery = 200 * time.Millisecond
	// patience is how long a new client waits for a proxy that is being kept from
	// storage, and longPatience for one that is building its sidecar.
	patience, longPatience = 2 * time.Second, 45 * time.Second
)

// A host keeps a proxy running behind one listener.
type host struct {
	Config
	engines *transport.Peers
	standby bool // it has met another proxy since it last held storage

	mutex   sync.Mutex
	current *proxy
	failure error // what keeps a proxy from starting
}

// Serve answers clients on listener until ctx ends. While the engines are away,
// or another proxy has the storage, it waits.
func Serve(ctx context.Context, listener net.Listener, config Config) (err error) {
	h := &host{Config: config}
	h.engines, err = vault.Engines(config.EngineAddress, config.Keys)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(ctx)
	kept := make(chan error)
	go func() {
		err := h.keep(ctx)
		cancel()
		kept <- err
	}()
	service.Listening(ctx, listener.Addr(), h.health)
	err = pgwire.Serve(ctx, listener, config.Clients, h.await)
	cancel()
	return errors.Join(err, <-kept)
}

// keep replaces each proxy that ends, until an error is permanent.
func (h *host) keep(ctx context.Context) error {
	log := zerolog.Ctx(ctx)
	for proven := false; ; time.Sleep(retryEvery) {
		served, err := h.attempt(ctx)
		e := sqlerr.From(err)
		h.standby = h.standby || e.Code == sqlerr.ObjectInUse
		switch {
		case ctx.Err() != nil || service.Stopping(ctx).Err() != nil:
			return nil
		case served:
			proven = true
			rebuilds.Inc()
			log.Warn().Str("cause", e.Message).Msg("starting again from storage")
		case proven && (e.Code == sqlerr.InternalError || errors.Is(err, sidecar.ErrStart)): // a sidecar that has started once can start again
		case !sqlerr.Transient(err):
			return err
		}
		if served && !h.standby {
			continue
		}
		if news := h.set(nil, e); news {
			log.Warn().Str("cause", e.Message).Msg("waiting")
		}
	}
}

func (h *host) attempt(ctx context.Context) (served bool, err error) {
	if h.standby {
		if err := lease.AwaitVacancy(ctx, h.engines); err != nil {
			return false, err
		}
	}
	p := &proxy{Config: h.Config, engines: h.engines}
	p.lease, ctx, err = lease.Take(ctx, h.engines)
	if err != nil {
		return false, err
	}
	defer p.lease.Release()
	h.standby = false
	h.set(nil, nil)
	err = p.run(ctx, func() {
		served = true
		h.set(p, nil)
		zerolog.Ctx(ctx).Info().Msg("ready")
	})
	return served, cmp.Or(context.Cause(ctx), err)
}

// set notes the outcome of an attempt, and reports whether the failure is news.
func (h *host) set(p *proxy, failure error) bool {
	h.mutex.Lock()
	defer h.mutex.Unlock()
	news := sqlerr.From(h.failure).Code != sqlerr.From(failure).Code
	h.current = p
	h.failure = failure
	return news
}

// state returns the proxy that serves, or else what keeps one from starting, if anything does.
func (h *host) state() (*proxy, error) {
	h.mutex.Lock()
	defer h.mutex.Unlock()
	switch {
	case h.current != nil && h.current.lifetime.Err() == nil:
		return h.current, nil
	case h.failure != nil:
		return nil, sqlerr.New(sqlerr.CannotConnectNow, "Try again, or connect to another proxy.", "the proxy is waiting: %s", sqlerr.From(h.failure).Message)
	}
	return nil, nil
}

var errStarting = sqlerr.New(sqlerr.CannotConnectNow, "Try again.", "the proxy is starting up")

func (h *host) health(context.Context) error {
	p, err := h.state()
	if p == nil {
		return cmp.Or(err, error(errStarting))
	}
	return cmp.Or(p.sidecar.CheckFiles(), p.lease.Err())
}

func (h *host) await(ctx context.Context) (pgwire.Backend, error) {
	for start := time.Now(); ; time.Sleep(10 * time.Millisecond) {
		switch p, err := h.state(); {
		case p != nil && p.sidecar.CheckFiles() != nil:
			p.stop(sidecar.ErrReplaced) // and the client waits for the next
		case p != nil:
			return warner{p}, nil
		case err != nil && time.Since(start) > patience:
			return nil, err
		case service.Stopping(ctx).Err() != nil || ctx.Err() != nil || time.Since(start) > longPatience:
			return nil, errStarting
		}
	}
}
