package transport

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"runtime"
	"sync"
	"syscall"
	"time"

	"github.com/rs/zerolog"

	"blindrank/internal/platform/service"
)

// Accept runs handle on each connection, in a goroutine of its own, and closes
// the connection after it. Once the service is stopping it takes no more, and
// waits for the handlers to return.
func Accept(ctx context.Context, listener net.Listener, handle func(context.Context, net.Conn)) error {
	var handlers sync.WaitGroup
	defer handlers.Wait()
	accepting, cancel := service.UntilStopping(ctx)
	defer cancel()
	context.AfterFunc(accepting, func() { _ = listener.Close() })
	for {
		socket, err := listener.Accept()
		switch {
		case err == nil:
			handlers.Go(func() { contain(ctx, socket, handle) })
		case accepting.Err() != nil:
			return nil
		case errors.Is(err, net.ErrClosed):
			return err
		default: // out of descriptors, say: the open connections are still served
			zerolog.Ctx(ctx).Warn().Err(err).Msg("cannot accept a connection")
			time.Sleep(100 * time.Millisecond)
		}
	}
}

// contain runs handle, and keeps a panic in it from ending the other connections.
func contain(ctx context.Context, socket net.Conn, handle func(context.Context, net.Conn)) {
	defer func() {
		_ = socket.Close()
		// A panic's value and a trace's arguments could hold a secret.
		if recover() != nil {
			zerolog.Ctx(ctx).Error().Strs("stack", callers()).Msg("connection ended by a panic")
		}
	}()
	handle(ctx, socket)
}

func callers() (lines []string) {
	var pcs [32]uintptr
	frames := runtime.CallersFrames(pcs[:runtime.Callers(3, pcs[:])])
	for more := true; more; {
		var frame runtime.Frame
		frame, more = frames.Next()
		lines = append(lines, fmt.Sprintf("%s:%d", frame.Function, frame.Line))
	}
	return lines
}

// HungUp reports whether err only says that one end closed the connection, or vanished.
func HungUp(err error) bool {
	return errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, net.ErrClosed) ||
		errors.Is(err, syscall.ECONNRESET) || errors.Is(err, syscall.EPIPE) || errors.Is(err, syscall.ETIMEDOUT)
}
