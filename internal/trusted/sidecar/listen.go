package sidecar

import (
	"errors"
	"os"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"

	"blindrank/internal/platform/sqlerr"
)

// Listen reads an idle session's notifications in another goroutine, which passes each to deliver.
// If the session ends it calls died instead. Nothing else may use the session until stop has returned.
func (c *Conn) Listen(deliver func(*pgproto3.NotificationResponse), died func(error)) (stop func()) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		err := c.readNotifications(deliver)
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			died(err)
		}
	}()
	return func() {
		_ = c.socket.SetReadDeadline(time.Now()) // a message that is half read is resumed by the next call
		<-done
		_ = c.socket.SetReadDeadline(time.Time{})
	}
}

func (c *Conn) readNotifications(deliver func(*pgproto3.NotificationResponse)) error {
	for {
		m, err := c.frontend.Receive()
		if errors.Is(err, os.ErrDeadlineExceeded) {
			return err
		}
		if err != nil {
			return lost(err)
		}
		switch m := m.(type) {
		case *pgproto3.NotificationResponse:
			deliver(m)
		case *pgproto3.ErrorResponse:
			return sqlerr.Fatal(pgconn.ErrorResponseToPgError(m))
		}
	}
}
