// Package service carries a daemon's life cycle in its context, so that a server
// can report its health and finish its work without knowing about signals.
//
//	Start        Listening         SIGTERM                grace ends
//	  │ starting     │  its Check     │  stopping             │
//	  └──────────────┴────────────────┴───────────────────────┘
//	                                  Stopping(ctx) ends      ctx ends
//
// A context that did not come from Start, as in a test, has no grace period:
// Stopping returns that context itself.
package service

import (
	"context"
	"errors"
	"net"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"
)

// A Check says why a daemon cannot do its work just now, if it cannot.
type Check func(context.Context) error

type state struct {
	stopping context.Context
	check    atomic.Pointer[Check]
}

type key struct{}

// Start returns the context for a daemon's work, which ends a grace period after
// stopping does.
func Start(stopping context.Context, grace time.Duration) (context.Context, context.CancelFunc) {
	ctx := context.WithValue(context.WithoutCancel(stopping), key{}, &state{stopping: stopping})
	ctx, cancel := context.WithCancel(ctx)
	context.AfterFunc(stopping, func() { time.AfterFunc(grace, cancel) })
	return ctx, cancel
}

// Stopping returns a context that ends when the daemon should take no new work.
func Stopping(ctx context.Context) context.Context {
	if s, ok := ctx.Value(key{}).(*state); ok {
		return s.stopping
	}
	return ctx
}

// UntilStopping is for work that is not worth finishing: it ends with ctx or with Stopping.
func UntilStopping(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(ctx)
	stop := context.AfterFunc(Stopping(ctx), cancel)
	return ctx, func() { stop(); cancel() }
}

// Listening notes that the daemon takes connections, and how to tell its health from now on.
func Listening(ctx context.Context, address net.Addr, check Check) {
	if s, ok := ctx.Value(key{}).(*state); ok {
		s.check.Store(&check)
	}
	zerolog.Ctx(ctx).Info().Stringer("address", address).Msg("listening")
}

// Health says why the daemon is not ready, if it is not. ctx must come from Start.
func Health(ctx context.Context) error {
	s := ctx.Value(key{}).(*state)
	switch check := s.check.Load(); {
	case s.stopping.Err() != nil:
		return errors.New("stopping")
	case check == nil:
		return errors.New("starting")
	default:
		return (*check)(ctx)
	}
}
