package relay

import (
	"bytes"
	"crypto/rand"
	"io"
	"net"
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
