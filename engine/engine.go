// Package engine is S1: the server that keeps ciphertext in PostgreSQL, and
// ranks it together with cryptod. It holds no key that opens or unmasks it.
package engine

import (
	"cmp"
	"context"
	"net"

	"blindrank/internal/platform/service"
	"blindrank/internal/platform/transport"
	"blindrank/internal/protocol/cryptodwire"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/token"
	"blindrank/internal/s1/cryptodpool"
	"blindrank/internal/s1/fetcher"
	"blindrank/internal/s1/pagecache"
	"blindrank/internal/s1/storage"
	"blindrank/internal/twoparty/partcache"
	"blindrank/keystore"
)

// The limits that a Config has where it gives none.
const (
	// DefaultStorageConnections leaves room under PostgreSQL's default limit of 100.
	DefaultStorageConnections = 90
	DefaultMaxQueries         = 128
	// DefaultCacheBytes has room for ten million of the smallest rows.
	DefaultCacheBytes = partcache.DefaultBytes
)

// Config says where an engine's peers are.
type Config struct {
	Keys           *keystore.Engine
	StorageURL     string              // a PostgreSQL connection string
	CryptodAddress string              // host:port, or several with commas between
	Cryptod        cryptodpool.Options // how to use the links to it

	StorageConnections int
	MaxQueries         int   // that are running with cryptod, or waiting to
	CacheBytes         int64 // of sealed rows, which private fetches read; pages get a quarter as much again
}

// Serve answers proxies on listener until ctx ends.
func Serve(ctx context.Context, listener net.Listener, config Config) error {
	cryptods, err := transport.NewPeers(config.CryptodAddress, cryptodwire.Protocol(config.Keys.ToCryptod))
	if err != nil {
		return err
	}
	starting, cancel := service.UntilStopping(ctx)
	defer cancel()
	store, err := storage.Open(starting, config.StorageURL, config.Keys.Deployment, cmp.Or(config.StorageConnections, DefaultStorageConnections))
	if err != nil {
		return err
	}
	defer store.Close()
	cryptod := cryptodpool.New(cryptods, config.Cryptod, cmp.Or(config.MaxQueries, DefaultMaxQueries))
	defer cryptod.Close()
	background := store.Session()
	defer background.Close()
	cacheBytes := cmp.Or(config.CacheBytes, DefaultCacheBytes)
	fetches := fetcher.New(ctx, cryptods, sealedRows{background}, cacheBytes)
	defer fetches.Close()

	pages := pagecache.New(cacheBytes / 4)
	service.Listening(ctx, listener.Addr(), func(ctx context.Context) error {
		if err := store.Ping(ctx); err != nil {
			return describe(err)
		}
		return cryptod.Ping(ctx)
	})
	return transport.Serve(ctx, listener, enginewire.Protocol(config.Keys.FromProxy), func(ctx context.Context, conn *transport.Conn) error {
		s := session{conn: conn, store: store.Session(), cryptod: cryptod, fetcher: fetches, pages: pages, written: map[token.ID]write{}}
		defer s.store.Close()
		return s.serve(ctx)
	})
}
