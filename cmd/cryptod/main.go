// Command blindrank-cryptod is S2, the server that holds keys and no data that they open.
package main

import (
	"context"
	"net"

	"blindrank/internal/platform/daemon"
	"blindrank/internal/s2/cryptod"
	"blindrank/internal/twoparty/partcache"
	"blindrank/keystore"
)

func main() {
	var cacheBytes int64 = partcache.DefaultBytes
	command := daemon.Command("cryptod", "Rank together with the engine, holding keys and no data that they open (S2)", "127.0.0.1:6434",
		func(ctx context.Context, keyFile string, listener net.Listener) error {
			keys, err := keystore.LoadCryptod(keyFile)
			if err != nil {
				return err
			}
			return cryptod.Serve(ctx, listener, keys, cacheBytes)
		})
	daemon.SizeVar(command, &cacheBytes, "cache", "memory for sealed rows, which private fetches read")
	daemon.Main(command)
}
