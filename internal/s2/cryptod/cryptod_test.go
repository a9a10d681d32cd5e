package cryptod

import (
	"net"
	"sync"
	"testing"

	"blindrank/internal/keys/keytest"
	"blindrank/internal/platform/codec"
	"blindrank/internal/platform/transport"
	"blindrank/internal/protocol/cryptodwire"
	"blindrank/internal/twoparty/partcache"
)

func TestWANLinksAreBounded(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	keys := keytest.New(t)
	peers, err := transport.NewPeers(listener.Addr().String(), cryptodwire.Protocol(keys.Engine.ToCryptod))
	if err != nil {
		t.Fatal(err)
	}
	var served sync.WaitGroup
	served.Go(func() { _ = Serve(t.Context(), listener, keys.Cryptod, partcache.DefaultBytes) })
	t.Cleanup(served.Wait)

	accepts := func(network cryptodwire.Network) bool {
		conn, err := peers.Dial(t.Context())
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(conn.Close)
		if err := conn.Write(cryptodwire.KindOpen, &network); err != nil {
			t.Fatal(err)
		}
		var verdict cryptodwire.Verdict
		if _, payload, err := conn.Read(); err != nil || codec.Decode(payload, &verdict) != nil {
			t.Fatalf("no verdict: %v", err)
		}
		return verdict.Refusal == ""
	}
	for i := range maxWANLinks + 1 {
		if got := accepts(cryptodwire.WAN); got != (i < maxWANLinks) {
			t.Fatalf("wan link %d: accepted = %v", i, got)
		}
	}
	if !accepts(cryptodwire.LAN) {
		t.Error("a lan link was refused")
	}
}
