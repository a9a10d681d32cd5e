package transport

import (
	"bytes"
	"context"
	"errors"
	"net"
	"os"
	"strings"
	"testing"
	"time"
)

func serve(t *testing.T, p Protocol, handle func(context.Context, *Conn) error) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	go func() { _ = Serve(t.Context(), listener, p, handle) }()
	return listener.Addr().String()
}

func TestHandshakeAdmitsOnlyThePeer(t *testing.T) {
	address := serve(t, Protocol{Name: "a", Version: 1, Key: []byte("key")}, func(context.Context, *Conn) error {
		t.Error("a stranger was served")
		return nil
	})
	for p, want := range map[*Protocol]string{
		{Name: "a", Version: 1, Key: []byte("other")}: "another keygen",
		{Name: "b", Version: 1, Key: []byte("key")}:   "another daemon",
		{Name: "a", Version: 2, Key: []byte("key")}:   "version 1",
	} {
		if _, err := Dial(t.Context(), address, *p); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestExchangeStallAndClose(t *testing.T) {
	const size = 32 << 20 // more than the sockets' buffers hold
	for _, chatty := range []bool{false, true} {
		p := Protocol{Name: "a", Version: 1, Chatty: chatty}
		c, err := Dial(t.Context(), serve(t, p, func(_ context.Context, c *Conn) error {
			return errors.Join(c.Exchange(bytes.Repeat([]byte{7}, size), make([]byte, size)), c.Recv(nil))
		}), p)
		if err != nil {
			t.Fatal(err)
		}
		in := make([]byte, size)
		if err := c.Exchange(make([]byte, size), in); err != nil || bytes.Count(in, []byte{7}) != size {
			t.Fatalf("chatty %v: exchange failed: %v", chatty, err)
		}
		c.FailAfter(20 * time.Millisecond)
		if err := c.Recv(in); !errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("chatty %v: a silent peer gave %v", chatty, err)
		}
		c.FailAfter(0)
		time.AfterFunc(20*time.Millisecond, c.Close)
		if err := c.Recv(in); !HungUp(err) {
			t.Errorf("chatty %v: closing gave %v", chatty, err)
		}
	}
}
