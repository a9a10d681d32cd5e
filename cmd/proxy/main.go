// Command blindrank-proxy is the trusted PostgreSQL proxy that clients connect to.
package main

import (
	"context"
	"net"

	"blindrank/internal/daemon"
	"blindrank/internal/proxy"
	"blindrank/internal/sidecar"
	"blindrank/keystore"
)

func main() {
	var config proxy.Config
	command := daemon.Command("proxy", "Serve PostgreSQL clients from encrypted tables", "127.0.0.1:6432",
		func(ctx context.Context, keyFile string, listener net.Listener) (err error) {
			if config.Keys, err = keystore.LoadProxy(keyFile); err != nil {
				return err
			}
			return proxy.Serve(ctx, listener, config)
		})
	command.Flags().StringVar(&config.EngineAddress, "engine", "127.0.0.1:6433", "`address` of the engine")
	command.Flags().StringVar(&config.SidecarDir, "sidecar-dir", sidecar.DefaultDir(),
		"`directory` in which to create the sidecar, best kept in memory")
	daemon.Main(command)
}
