// Package engine is S1: the server that keeps ciphertext in PostgreSQL, and
// ranks it together with cryptod. It holds no key that opens or unmasks it.
package engine

import (
	"context"
	"net"

	"github.com/rs/zerolog"

	"blindrank/internal/s1"
	"blindrank/internal/s2"
	"blindrank/internal/storage"
	"blindrank/internal/transport"
	"blindrank/keystore"
)

// Config says where an engine's peers are.
type Config struct {
	Keys           *keystore.Engine
	StorageURL     string     // a PostgreSQL connection string
	CryptodAddress string     // host:port
	Cryptod        s2.Options // how to use the links to it
}

// Serve answers proxies on listener until ctx ends.
func Serve(ctx context.Context, listener net.Listener, config Config) error {
	store, err := storage.Open(ctx, config.StorageURL, config.Keys.Deployment)
	if err != nil {
		return err
	}
	defer store.Close()
	cryptod := s2.NewPool(config.CryptodAddress, config.Keys.CryptodLink, config.Cryptod)
	defer cryptod.Close()

	zerolog.Ctx(ctx).Info().Stringer("address", listener.Addr()).Msg("ready")
	return transport.Serve(ctx, listener, s1.Protocol(config.Keys.EngineLink), func(ctx context.Context, conn *transport.Conn) error {
		s := session{conn: conn, store: store.Session(), cryptod: cryptod}
		defer s.store.Close()
		return s.serve(ctx)
	})
}
