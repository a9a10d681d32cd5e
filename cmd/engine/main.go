// Command blindrank-engine is S1, the server that holds ciphertext and no keys to it.
package main

import (
	"cmp"
	"context"
	"errors"
	"net"
	"os"

	"blindrank/engine"
	"blindrank/internal/daemon"
	"blindrank/keystore"
)

func main() {
	var config engine.Config
	command := daemon.Command("engine", "Keep ciphertext in PostgreSQL and rank it with cryptod (S1)", "127.0.0.1:6433",
		func(ctx context.Context, keyFile string, listener net.Listener) (err error) {
			if config.Keys, err = keystore.LoadEngine(keyFile); err != nil {
				return err
			}
			if config.StorageURL = cmp.Or(config.StorageURL, os.Getenv("BLINDRANK_STORAGE")); config.StorageURL == "" {
				return errors.New("no storage database: set --storage or BLINDRANK_STORAGE to a PostgreSQL URL")
			}
			return engine.Serve(ctx, listener, config)
		})
	command.Flags().StringVar(&config.StorageURL, "storage", "", "`URL` of the storage PostgreSQL (or set BLINDRANK_STORAGE)")
	command.Flags().StringVar(&config.CryptodAddress, "cryptod", "127.0.0.1:6434", "`address` of cryptod")
	command.Flags().Var(&config.Cryptod.Network, "link", "the network to cryptod: wan spends processor time to send far fewer bytes")
	command.Flags().BoolVar(&config.Cryptod.NoPool, "no-pool", false, "make no correlations while idle")
	daemon.Main(command)
}
