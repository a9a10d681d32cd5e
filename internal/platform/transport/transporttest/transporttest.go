// Package transporttest gives tests a link like that between the servers.
package transporttest

import (
	"context"
	"net"
	"testing"

	"blindrank/internal/keys/keytest"
	"blindrank/internal/platform/transport"
)

// Pair returns the engine's end and cryptod's, and a function that closes both.
func Pair(t testing.TB) (ends [2]*transport.Conn, hangUp func()) {
	t.Helper()
	keys := keytest.New(t)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	ctx, hangUp := context.WithCancel(context.Background()) // a fuzzer keeps a link from test to test
	accepted := make(chan *transport.Conn, 1)
	go func() {
		server := transport.Protocol{TLS: keys.Cryptod.FromEngine, Chatty: true, MaxLinks: 1}
		_ = transport.Serve(ctx, listener, server, func(ctx context.Context, c *transport.Conn) error {
			accepted <- c
			<-ctx.Done()
			return nil
		})
	}()
	peers, err := transport.NewPeers(listener.Addr().String(), transport.Protocol{TLS: keys.Engine.ToCryptod, Chatty: true})
	if err != nil {
		t.Fatal(err)
	}
	dialed, err := peers.Dial(ctx)
	if err != nil {
		t.Fatal(err)
	}
	context.AfterFunc(ctx, dialed.Close)
	return [2]*transport.Conn{dialed, <-accepted}, hangUp
}
