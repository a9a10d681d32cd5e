//go:build linux && (amd64 || arm64)

package transport

import (
	"io"
	"net"
	"os"
	"sync/atomic"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// spinTime is how long a read polls before it sleeps. Between two busy servers
// the next message is seldom further off, and waking a sleeping core costs
// about as much as making a batch of OTs.
const spinTime = 500 * time.Microsecond

// spinner lets one goroutine at a time spin, so that concurrent queries do not
// starve each other.
var spinner atomic.Bool

// A spinSocket is a TCP socket outside Go's network poller, which would wake a
// thread for every packet. Each blocked call holds a thread instead.
type spinSocket struct {
	net.Conn // closed, and kept for its addresses

	file                        *os.File
	raw                         syscall.RawConn
	readDeadline, writeDeadline time.Time

	// The arguments and results of the calls in flight, and the functions that
	// make them, which are bound once so that no call allocates.
	reading, writing transfer
	read, write      func(fd uintptr)
}

// A transfer is one read or write, with its progress.
type transfer struct {
	data      []byte
	impatient bool // a write that stops where it would have to wait
	n         int  // bytes so far
	err       error
}

// lowLatency takes over a socket, or returns it as it is if it cannot.
func lowLatency(conn net.Conn) net.Conn {
	tcp, ok := conn.(*net.TCPConn)
	if !ok {
		return conn
	}
	raw, err := tcp.SyscallConn()
	if err != nil {
		return conn
	}
	fd := -1
	_ = raw.Control(func(original uintptr) { fd, _ = unix.FcntlInt(original, unix.F_DUPFD_CLOEXEC, 0) })
	if fd < 0 {
		return conn
	}
	if peer, ok := conn.RemoteAddr().(*net.TCPAddr); ok && peer.IP.IsLoopback() {
		// BBR, a common default, paces bursts that nothing here can congest.
		_ = unix.SetsockoptString(fd, unix.IPPROTO_TCP, unix.TCP_CONGESTION, "reno")
	}
	_ = conn.Close()
	_ = unix.SetNonblock(fd, false) // os.NewFile would give a non-blocking one to the poller
	s := &spinSocket{Conn: conn, file: os.NewFile(uintptr(fd), "link")}
	s.raw, _ = s.file.SyscallConn() // fails only for a nil file
	s.read, s.write = s.readFrom, s.writeTo
	return s
}

func (s *spinSocket) Read(data []byte) (int, error) {
	s.reading = transfer{data: data}
	if s.raw.Control(s.read) != nil {
		return 0, net.ErrClosed
	}
	return s.reading.n, s.reading.err
}

func (s *spinSocket) Write(data []byte) (int, error) { return s.send(transfer{data: data}) }

// tryWrite sends as much as the socket takes without waiting.
func (s *spinSocket) tryWrite(data []byte) (int, error) {
	return s.send(transfer{data: data, impatient: true})
}

func (s *spinSocket) send(t transfer) (int, error) {
	s.writing = t
	if s.raw.Control(s.write) != nil {
		return 0, net.ErrClosed
	}
	return s.writing.n, s.writing.err
}

func (s *spinSocket) readFrom(fd uintptr) {
	t := &s.reading
	for done := t.poll(fd, spinTime); !done; {
		t.err = await(fd, unix.POLLIN, s.readDeadline)
		done = t.err != nil || t.attempt(unix.SYS_RECVFROM, fd)
	}
	if t.n == 0 && t.err == nil {
		t.err = io.EOF
	}
}

func (s *spinSocket) writeTo(fd uintptr) {
	for t := &s.writing; t.n < len(t.data) && t.err == nil; {
		switch {
		case t.attempt(unix.SYS_SENDTO, fd):
		case t.impatient:
			return
		default:
			t.err = await(fd, unix.POLLOUT, s.writeDeadline)
		}
	}
}

// attempt makes one call that cannot block, and reports whether it did anything.
func (t *transfer) attempt(call, fd uintptr) bool {
	rest := t.data[t.n:]
	n, _, errno := unix.RawSyscall6(call, fd, uintptr(unsafe.Pointer(unsafe.SliceData(rest))), uintptr(len(rest)),
		unix.MSG_DONTWAIT|unix.MSG_NOSIGNAL, 0, 0)
	switch errno {
	case 0:
		t.n += int(n)
	case unix.EAGAIN, unix.EINTR:
		return false
	default:
		t.err = errno
	}
	return true
}

func await(fd uintptr, event int16, deadline time.Time) error {
	milliseconds := -1
	if !deadline.IsZero() {
		milliseconds = int(time.Until(deadline).Milliseconds())
		if milliseconds <= 0 {
			return os.ErrDeadlineExceeded
		}
	}
	fds := [1]unix.PollFd{{Fd: int32(fd), Events: event}}
	_, _ = unix.Poll(fds[:], milliseconds) // the next attempt tells what happened
	return nil
}

// Close shuts the socket down first, which is what wakes a blocked call.
func (s *spinSocket) Close() error {
	_ = s.raw.Control(func(fd uintptr) { _ = unix.Shutdown(int(fd), unix.SHUT_RDWR) })
	return s.file.Close()
}

func (s *spinSocket) SetReadDeadline(t time.Time) error  { s.readDeadline = t; return nil }
func (s *spinSocket) SetWriteDeadline(t time.Time) error { s.writeDeadline = t; return nil }

// limitRetransmission covers a socket with data in flight, which sends no keep-alives.
func limitRetransmission(tcp *net.TCPConn) {
	if raw, err := tcp.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) {
			_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_USER_TIMEOUT, int(Silence.Milliseconds()))
		})
	}
}
