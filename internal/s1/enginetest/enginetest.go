// Package enginetest gives the tests of the engine's clients a real one.
package enginetest

import (
	"net"
	"testing"

	"blindrank/engine"
	"blindrank/internal/platform/pgserver/pgtest"
	"blindrank/keystore"
)

// Start serves over new storage until the test ends, and returns its address. It has no
// cryptod, so it cannot rank. Under -short it skips the test instead.
func Start(t testing.TB, keys *keystore.Engine) (address string) {
	url := pgtest.URL(t)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	address = listener.Addr().String()
	served := make(chan error, 1)
	go func() {
		served <- engine.Serve(t.Context(), listener, engine.Config{Keys: keys, StorageURL: url, CryptodAddress: address})
	}()
	t.Cleanup(func() {
		if err := <-served; err != nil {
			t.Error(err)
		}
	})
	return address
}
