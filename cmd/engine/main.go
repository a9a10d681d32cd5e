// Command blindrank-engine is S1, the server that holds ciphertext and no keys to it.
package main

import (
	"context"
	"errors"
	"net"

	"blindrank/engine"
	"blindrank/internal/platform/daemon"
	"blindrank/keystore"
)

func main() {
	config := engine.Config{StorageConnections: engine.DefaultStorageConnections, MaxQueries: engine.DefaultMaxQueries, CacheBytes: engine.DefaultCacheBytes}
	command := daemon.Command("engine", "Keep ciphertext in PostgreSQL and rank it with cryptod (S1)", "127.0.0.1:6433",
		func(ctx context.Context, keyFile string, listener net.Listener) (err error) {
			if config.Keys, err = keystore.LoadEngine(keyFile); err != nil {
				return err
			}
			if config.StorageURL == "" {
				return errors.New("no storage database: set --storage or BLINDRANK_STORAGE to a PostgreSQL URL")
			}
			return engine.Serve(ctx, listener, config)
		})
	command.Flags().StringVar(&config.StorageURL, "storage", "", "`URL` of the storage PostgreSQL; BLINDRANK_STORAGE keeps its password out of ps")
	command.Flags().StringVar(&config.CryptodAddress, "cryptod", "127.0.0.1:6434", "`address` of cryptod, or several with commas between")
	command.Flags().Var(&config.Cryptod.Network, "link", "the network to cryptod: wan spends processor time to send far fewer bytes")
	command.Flags().BoolVar(&config.Cryptod.NoPool, "no-pool", false, "make no correlations while idle")
	daemon.LimitVar(command, &config.StorageConnections, "storage-connections", "connections to storage")
	daemon.LimitVar(command, &config.MaxQueries, "max-queries", "queries that run with cryptod, or wait to")
	daemon.SizeVar(command, &config.CacheBytes, "cache", "memory for sealed rows, which private fetches read")
	daemon.Main(command)
}
