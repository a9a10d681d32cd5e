// Command blindrank-proxy is the trusted PostgreSQL proxy that clients connect to.
package main

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"

	"blindrank/internal/keys/keyfile"
	"blindrank/internal/keys/passphrase"
	"blindrank/internal/platform/daemon"
	"blindrank/internal/trusted/proxy"
	"blindrank/internal/trusted/seal"
	"blindrank/internal/trusted/sidecar"
	"blindrank/keystore"
)

func main() {
	config := proxy.DefaultConfig
	var secret *passphrase.Source
	var certificateFile, certificateKeyFile string
	command := daemon.Command("proxy", "Serve PostgreSQL clients from encrypted tables", "127.0.0.1:6432",
		func(ctx context.Context, keyFile string, listener net.Listener) (err error) {
			if config.Keys, err = keystore.LoadProxy(keyFile, secret.Existing(ctx)); err != nil {
				return err
			}
			config.Clients.TLS = config.Keys.FromClients
			if certificateFile != "" || certificateKeyFile != "" {
				if config.Clients.TLS.Certificates[0], err = tls.LoadX509KeyPair(certificateFile, certificateKeyFile); err != nil {
					return fmt.Errorf("--tls-cert and --tls-key: %w", err)
				}
			}
			err = proxy.Serve(ctx, listener, config)
			replacement := keyfile.Replacement{Path: keyFile}
			if _, begun := replacement.Next(); errors.Is(err, seal.ErrAltered) && (begun || replacement.Ready()) {
				return errors.New("storage is under the keys of an unfinished rotation: run `blindrank rotate` again")
			}
			return err
		})
	flags := command.Flags()
	secret = passphrase.Flag(flags)
	flags.StringVar(&config.EngineAddress, "engine", "127.0.0.1:6433", "`address` of the engine, or several with commas between")
	flags.StringVar(&config.SidecarDir, "sidecar-dir", sidecar.DefaultDir(), "`directory` in which to create the sidecar, best kept in memory")
	daemon.SizeVar(command, &config.SidecarRoom, "sidecar-room", "room for statements' rows in the sidecar; unless set, half of the space that is free there")
	flags.StringVar(&certificateFile, "tls-cert", "", "PEM `file` of a certificate chain to show clients, in place of the key file's")
	flags.StringVar(&certificateKeyFile, "tls-key", "", "PEM `file` of that certificate's key")
	flags.BoolVar(&config.Clients.RequireTLS, "require-tls", false, "require TLS of clients on loopback too")
	daemon.LimitVar(command, &config.Clients.MaxClients, "max-connections", "clients at once")
	daemon.LimitVar(command, &config.Clients.MaxMessage, "max-message", "bytes in one message of a client's")
	daemon.LimitVar(command, &config.MaxStatement, "max-statement", "bytes of SQL in one message")
	daemon.LimitVar(command, &config.MaxK, "max-k", "rows that the servers select for one ranking")
	daemon.Main(command)
}
