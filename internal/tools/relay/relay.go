// Package relay makes a TCP link on loopback as slow as a distant one, for
// benchmarks. It models delay and bandwidth, but no loss or congestion control.
package relay

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"blindrank/internal/platform/transport"
)

// A Shape is how slow a link is, in each direction. The zero Shape adds nothing.
type Shape struct {
	Delay         time.Duration // one way: a round trip takes twice this
	BitsPerSecond int64         // for all connections together; 0 is no cap
	Control       *Control      // or nil
}

// A Control counts a link's bytes, and can lift its limits for a time.
type Control struct {
	Sent, Returned atomic.Int64 // to the server, and from it
	Lifted         atomic.Bool
}

const (
	chunkSize = 64 << 10
	// inFlight bounds the chunks that one direction of a connection holds: 16 MiB.
	inFlight = 256
	// longestSleep bounds how long a wire takes to see that its connection has ended.
	longestSleep = 100 * time.Millisecond
)

// A Relay passes connections on to one server.
type Relay struct {
	listener net.Listener
	stop     context.CancelFunc
	served   sync.WaitGroup
}

// Start listens on a free loopback port. The server, an IP address and port,
// must be on loopback too.
func Start(server string, shape Shape) (*Relay, error) {
	if address, err := netip.ParseAddrPort(server); err != nil || !address.Addr().IsLoopback() {
		return nil, fmt.Errorf("cannot relay to %q: want a loopback address and a port", server)
	}
	if shape.Delay < 0 || shape.BitsPerSecond < 0 {
		return nil, errors.New("a link's delay and bandwidth cannot be negative")
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	ctx, stop := context.WithCancel(context.Background())
	r := &Relay{listener: listener, stop: stop}
	shape.Control = cmp.Or(shape.Control, new(Control))
	up, down := &wire{Shape: shape, carried: &shape.Control.Sent}, &wire{Shape: shape, carried: &shape.Control.Returned}
	r.served.Go(func() {
		_ = transport.Accept(ctx, listener, func(ctx context.Context, client net.Conn) { // fails only once closed
			upstream, err := new(net.Dialer).DialContext(ctx, "tcp", server)
			if err != nil {
				return
			}
			// As on the daemons' links, the end of one direction is the end of both.
			ctx, hangUp := context.WithCancel(ctx)
			context.AfterFunc(ctx, func() { _, _ = client.Close(), upstream.Close() })
			var directions sync.WaitGroup
			directions.Go(func() { up.carry(ctx, client, upstream); hangUp() })
			directions.Go(func() { down.carry(ctx, upstream, client); hangUp() })
			directions.Wait()
		})
	})
	return r, nil
}

// Address returns what to dial in place of the server.
func (r *Relay) Address() string { return r.listener.Addr().String() }

// Close ends every connection.
func (r *Relay) Close() {
	r.stop()
	r.served.Wait()
}

// A wire is one direction of the link.
type wire struct {
	Shape
	carried *atomic.Int64
	mutex   sync.Mutex
	free    time.Time // when it will have sent all that it was given
}

// arrival queues bytes on the wire, and returns when the last of them is across.
func (w *wire) arrival(now time.Time, bytes int) time.Time {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	if w.free.Before(now) {
		w.free = now
	}
	if w.BitsPerSecond > 0 {
		w.free = w.free.Add(time.Duration(8*bytes) * time.Second / time.Duration(w.BitsPerSecond))
	}
	return w.free.Add(w.Delay)
}

type chunk struct {
	data []byte
	due  time.Time
}

// buffers holds chunks' data, so that a fast link makes no garbage.
var buffers = sync.Pool{New: func() any { return new([chunkSize]byte) }}

// carry delivers all that it reads, each chunk when it is due.
func (w *wire) carry(ctx context.Context, from, to net.Conn) {
	alarm, err := newAlarm()
	if err != nil {
		return
	}
	defer alarm.close()
	chunks := make(chan chunk, inFlight)
	go w.read(ctx, from, chunks)
	for c := range chunks {
		for wait := time.Until(c.due); wait > 0; wait = time.Until(c.due) {
			if ctx.Err() != nil || alarm.sleep(min(wait, longestSleep)) != nil {
				return
			}
		}
		if _, err := to.Write(c.data); err != nil {
			return
		}
		buffers.Put((*[chunkSize]byte)(c.data[:chunkSize]))
	}
}

// read puts a connection's bytes on the wire until it ends.
func (w *wire) read(ctx context.Context, from net.Conn, chunks chan<- chunk) {
	defer close(chunks)
	for {
		buffer := buffers.Get().(*[chunkSize]byte)
		n, err := from.Read(buffer[:])
		if err != nil {
			return
		}
		w.carried.Add(int64(n))
		c := chunk{data: buffer[:n]}
		if !w.Control.Lifted.Load() {
			c.due = w.arrival(time.Now(), n)
		}
		select {
		case chunks <- c:
		case <-ctx.Done():
			return
		}
	}
}
