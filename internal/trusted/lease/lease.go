// Package lease makes a proxy, or a rotation, the only one that storage serves.
// enginewire.Hold says how.
package lease

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"blindrank/internal/platform/service"
	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/platform/transport"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/engineclient"
)

const renewEvery, renewTimeout = time.Second, 10 * time.Second

// A Lease is held until its context ends.
type Lease struct {
	Holder  token.ID
	failure atomic.Pointer[error]
	release func()
}

// Take fails with SQLSTATE 55006 if another holds the storage. The context that
// it returns ends, with that as its cause, once another does.
func Take(ctx context.Context, engines *transport.Peers) (*Lease, context.Context, error) {
	l := &Lease{Holder: token.RandomID()}
	client := engineclient.New(engines, l.Holder)
	taking, cancel := service.UntilStopping(ctx)
	defer cancel()
	if err := client.Do(taking, engineclient.Call{Kind: enginewire.KindHold, Request: &enginewire.Hold{Holder: l.Holder, Take: true}}); err != nil {
		client.Close()
		return nil, nil, err
	}
	ctx, end := context.WithCancelCause(ctx)
	released := make(chan struct{})
	l.release = func() {
		end(nil)
		<-released
	}
	l.failure.Store(new(error))
	go func() {
		defer close(released)
		defer client.Close()
		end(l.keep(ctx, client))
	}()
	return l, ctx, nil
}

// AwaitVacancy waits until the holder has been away for longer than it would take
// to come back after an engine's restart.
func AwaitVacancy(ctx context.Context, engines *transport.Peers) error {
	ctx, cancel := service.UntilStopping(ctx)
	defer cancel()
	client := engineclient.New(engines, token.ID{})
	defer client.Close()
	for held := time.Now(); time.Since(held) < 3*renewEvery; time.Sleep(renewEvery / 4) {
		if err := ask(ctx, client, token.ID{}); sqlerr.Is(err, sqlerr.ObjectInUse) {
			held = time.Now()
		} else if err != nil {
			return err
		}
	}
	return nil
}

func ask(ctx context.Context, client *engineclient.Client, holder token.ID) error {
	ctx, cancel := context.WithTimeoutCause(ctx, renewTimeout, sqlerr.New(sqlerr.ConnectionFailure, "", "the engine does not answer"))
	defer cancel()
	return client.Do(ctx, engineclient.Call{Kind: enginewire.KindHold, Request: &enginewire.Hold{Holder: holder}})
}

// Release lets another take the storage.
func (l *Lease) Release() { l.release() }

// Err says why the last renewal did not reach storage, if it did not.
func (l *Lease) Err() error { return *l.failure.Load() }

func (l *Lease) keep(ctx context.Context, client *engineclient.Client) error {
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(renewEvery):
		}
		err := ask(ctx, client, l.Holder)
		before := *l.failure.Swap(&err)
		switch {
		case ctx.Err() != nil || sqlerr.Is(err, sqlerr.ObjectInUse):
			return err
		case err != nil && before == nil:
			zerolog.Ctx(ctx).Warn().Str("cause", sqlerr.From(err).Message).Msg("storage is out of reach")
		case err == nil && before != nil:
			zerolog.Ctx(ctx).Info().Msg("storage is back")
		}
	}
}
