//go:build linux && (amd64 || arm64)

package transport

import (
	"net"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// eagerTime is about what a short statement takes PostgreSQL.
const eagerTime = 300 * time.Microsecond

// eagerReads counts those that are under way.
var eagerReads atomic.Int32

type eagerConn struct {
	net.Conn
	raw syscall.RawConn
}

// Eager makes a connection's reads poll briefly before they sleep. It is for the
// end that awaits quick answers, where waking up would take longer than they do.
func Eager(conn net.Conn) net.Conn {
	if socket, ok := conn.(syscall.Conn); ok {
		if raw, err := socket.SyscallConn(); err == nil {
			return eagerConn{conn, raw}
		}
	}
	return conn
}

func (c eagerConn) Read(data []byte) (int, error) {
	others := eagerReads.Add(1) - 1
	defer eagerReads.Add(-1)
	if others > 0 { // the cores have work, which polling would only delay
		return c.Conn.Read(data)
	}
	t := transfer{data: data}
	_ = c.raw.Read(func(fd uintptr) bool {
		t.poll(fd, eagerTime)
		return true
	})
	if t.n > 0 || t.err != nil {
		return t.n, t.err
	}
	return c.Conn.Read(data) // which also reports an end or a deadline
}

// poll tries to read, and reports whether it did. It keeps trying for up to
// limit, unless another goroutine is spinning already.
func (t *transfer) poll(fd uintptr, limit time.Duration) bool {
	if t.attempt(unix.SYS_RECVFROM, fd) {
		return true
	}
	if !spinner.CompareAndSwap(false, true) {
		return false
	}
	defer spinner.Store(false)
	for start := time.Now(); time.Since(start) < limit; {
		_, _, _ = unix.RawSyscall(unix.SYS_SCHED_YIELD, 0, 0, 0) // the peer may share this core
		if t.attempt(unix.SYS_RECVFROM, fd) {
			return true
		}
	}
	return false
}
