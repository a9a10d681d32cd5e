package sidecar

import (
	"context"
	"errors"
	"syscall"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"

	"blindrank/internal/platform/sqlerr"
)

// deathWatch is how often OnDeath looks.
const deathWatch = 250 * time.Millisecond

// OnDeath calls died once the session's process has ended, unless stop comes first.
// pg_terminate_backend or an idle timeout can end it while nobody reads its socket.
func (c *Conn) OnDeath(died func()) (stop func()) {
	ctx, stop := context.WithCancel(context.Background())
	go func() {
		for ticks := time.Tick(deathWatch); !errors.Is(syscall.Kill(int(c.PID()), 0), syscall.ESRCH); {
			select {
			case <-ctx.Done():
				return
			case <-ticks:
			}
		}
		died()
	}()
	return stop
}

// LastWords returns why a session whose process has ended did so.
func (c *Conn) LastWords() error {
	for {
		m, err := c.frontend.Receive()
		if err != nil {
			return lost(err)
		}
		if response, ok := m.(*pgproto3.ErrorResponse); ok {
			return sqlerr.Fatal(pgconn.ErrorResponseToPgError(response))
		}
	}
}
