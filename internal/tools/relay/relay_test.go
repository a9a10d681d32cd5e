package relay

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"io"
	"net"
	"slices"
	"testing"
	"time"
)

func TestWireQueuesThenDelays(t *testing.T) {
	w, start := &wire{Shape: Shape{Delay: 10 * time.Millisecond, BitsPerSecond: 8_000_000}}, time.Now()
	for _, c := range []struct{ sent, bytes, arrives int }{{0, 1000, 11}, {0, 2000, 13}, {2, 1000, 14}, {50, 1000, 61}} {
		got := w.arrival(start.Add(time.Duration(c.sent)*time.Millisecond), c.bytes).Sub(start)
		if got != time.Duration(c.arrives)*time.Millisecond {
			t.Errorf("%+v: arrives after %v", c, got)
		}
	}
}

func TestRelayDeliversEverythingAndNothingEarly(t *testing.T) {
	server, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = server.Close() }()
	message := make([]byte, 200_000)
	rand.Read(message)
	go func() {
		if conn, err := server.Accept(); err == nil {
			_, _ = io.CopyN(conn, conn, int64(len(message)))
			_ = conn.Close()
		}
	}()
	r, err := Start(server.Addr().String(), Shape{Delay: 10 * time.Millisecond, BitsPerSecond: 80_000_000})
	if err != nil {
		t.Fatal(err)
	}
	defer r.Close()
	conn, err := net.Dial("tcp", r.Address())
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = conn.Close() }()
	start := time.Now()
	go func() { _, _ = conn.Write(message) }()
	if echo, err := io.ReadAll(conn); err != nil || !bytes.Equal(echo, message) {
		t.Fatalf("%d of %d bytes came back: %v", len(echo), len(message), err)
	}
	if took := time.Since(start); took < 40*time.Millisecond {
		t.Errorf("two delays and 20 ms of sending took %v", took)
	}
}

func TestStartRefusesBadArguments(t *testing.T) {
	for server, shape := range map[string]Shape{"0.0.0.0:1": {}, "no port": {}, "127.0.0.1:1": {Delay: -1}} {
		if r, err := Start(server, shape); err == nil {
			r.Close()
			t.Errorf("%s with %+v was accepted", server, shape)
		}
	}
}

// dialEcho returns a connection, over a link, to a server that sends back all that it gets.
func dialEcho(t testing.TB, shape Shape) net.Conn {
	server, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = server.Close() })
	go func() {
		if conn, err := server.Accept(); err == nil {
			_, _ = io.Copy(conn, conn)
			_ = conn.Close()
		}
	}()
	r, err := Start(server.Addr().String(), shape)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(r.Close)
	conn, err := net.Dial("tcp", r.Address())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	return conn
}

// echo sends some bytes, and waits for them to come back.
func echo(t testing.TB, conn net.Conn, message []byte) {
	go func() { _, _ = conn.Write(message) }()
	if _, err := io.CopyN(io.Discard, conn, int64(len(message))); err != nil {
		t.Fatal(err)
	}
}

func TestControlCountsBytesAndLiftsLimits(t *testing.T) {
	control := new(Control)
	control.Lifted.Store(true)
	echo(t, dialEcho(t, Shape{Delay: time.Hour, BitsPerSecond: 1, Control: control}), make([]byte, 300_000))
	if sent, returned := control.Sent.Load(), control.Returned.Load(); sent != 300_000 || returned != sent {
		t.Errorf("counted %d bytes and %d", sent, returned)
	}
}

// BenchmarkAccuracy gives a link's median time as a multiple of the ideal one.
func BenchmarkAccuracy(b *testing.B) {
	shape := Shape{Delay: 5 * time.Millisecond, BitsPerSecond: 1e9}
	for _, size := range []int{1, 10_000_000} {
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			conn, message := dialEcho(b, shape), make([]byte, size)
			var times []time.Duration
			for b.Loop() {
				start := time.Now()
				echo(b, conn, message)
				times = append(times, time.Since(start))
			}
			slices.Sort(times)
			ideal := 2*shape.Delay.Seconds() + float64(8*size)/float64(shape.BitsPerSecond)
			b.ReportMetric(times[len(times)/2].Seconds()/ideal, "×ideal")
		})
	}
}
