// Package service lets a daemon say that it is ready, and hear that it should
// wind down, through its context. Under any other context, winding down and
// stopping are one.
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
	ctx, cancel := context.WithCancel(context.WithValue(context.WithoutCancel(stopping), key{}, &state{stopping: stopping}))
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

// Health runs the Check of the daemon that ctx comes from Start for.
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
