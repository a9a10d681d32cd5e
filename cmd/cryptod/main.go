// Command blindrank-cryptod is S2, the server that holds keys and no data.
package main

import (
	"context"
	"net"

	"blindrank/internal/platform/daemon"
	"blindrank/internal/s2/cryptod"
	"blindrank/keystore"
)

func main() {
	daemon.Main(daemon.Command("cryptod", "Rank together with the engine, holding keys and no data (S2)", "127.0.0.1:6434",
		func(ctx context.Context, keyFile string, listener net.Listener) error {
			keys, err := keystore.LoadCryptod(keyFile)
			if err != nil {
				return err
			}
			return cryptod.Serve(ctx, listener, keys)
		}))
}
