package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"blindrank/internal/keys/keyfile"
	"blindrank/internal/keys/passphrase"
	"blindrank/internal/platform/process"
	"blindrank/internal/tools/stack"
	"blindrank/internal/trusted/rotate"
	"blindrank/internal/trusted/sidecar"
	"blindrank/keystore"
)

// A rotator runs `blindrank rotate`.
type rotator struct {
	keyfile.Replacement
	rotate.Config
	change        keyfile.Change
	dir, only     string
	passphrase    keyfile.Passphrase
	newPassphrase *passphrase.Source
}

func rotateCommand() *cobra.Command {
	r := rotator{Config: rotate.Config{Progress: os.Stdout}}
	command := &cobra.Command{
		Use:   "rotate",
		Short: "Store every table under new keys, or replace the certificates, password or passphrase",
		Long: "Store every table under new keys, and write new key files. Stop the proxy, or `blindrank up`, first.\n" +
			"If it is interrupted, run it again: it goes on where it stopped.",
		Args: cobra.NoArgs,
	}
	flags := command.Flags()
	flags.StringVar(&r.Path, "keys", "", "the proxy's key `file`")
	flags.StringVar(&r.EngineAddress, "engine", "127.0.0.1:6433", "`address` of the engine, with --keys")
	flags.StringVar(&r.dir, "dir", defaultDir, "`directory` of a stopped stack, instead of --keys")
	flags.StringVar(&r.only, "only", "", "replace one `thing` and leave the tables: certificates, password or passphrase")
	flags.StringSliceVar(&r.change.Hosts, "host", nil, hostUsage+" (default: as before)")
	flags.StringVar(&r.SidecarDir, "sidecar-dir", sidecar.DefaultDir(), "`directory` in which to create a sidecar")
	secret := passphrase.Flag(flags)
	r.newPassphrase = passphrase.NewFlag(flags)
	command.MarkFlagsMutuallyExclusive("dir", "keys")
	command.RunE = func(command *cobra.Command, _ []string) error {
		if flags.Changed("dir") { // it outranks BLINDRANK_KEYS
			r.Path = ""
		}
		r.passphrase = secret.Existing(command.Context())
		return r.run(command.Context())
	}
	return command
}

func (r *rotator) run(ctx context.Context) error {
	if !slices.Contains([]string{"", "certificates", "password", "passphrase"}, r.only) {
		return errors.New("--only must be certificates, password or passphrase")
	}
	local := r.Path == ""
	if local {
		r.Path = stack.ProxyKeyFile(r.dir)
	}
	lock, err := process.Lock(filepath.Dir(r.Path))
	if errors.Is(err, os.ErrNotExist) {
		return fmt.Errorf("%w: give --keys, or the --dir of `blindrank up`", err)
	} else if err != nil {
		return fmt.Errorf("%w: is another `blindrank rotate` running?", err)
	}
	defer func() { _ = lock.Close() }()

	resumed := r.Ready()
	if local {
		servers, err := stack.Start(ctx, stack.Config{Dir: r.dir, Log: os.Stderr, ServersOnly: true})
		if err != nil {
			return err
		}
		defer servers.Stop()
		r.EngineAddress = servers.EngineAddress()
	}
	if !resumed {
		if err := r.prepare(ctx); err != nil {
			return err
		}
	}
	names, err := r.Install()
	if err != nil {
		return err
	}
	fmt.Printf("Wrote %s in %s.\n", strings.Join(names, ", "), filepath.Dir(r.Path))
	if resumed {
		fmt.Println("That finishes an earlier run, and is all that this one did.")
	}
	if slices.Contains(names, keyfile.Engine.Name()) && !local {
		fmt.Println("Give the engines and cryptods their new files, restart them, and give clients the new proxy.crt.")
	}
	fmt.Println("Back up the new key file, and start the proxy with it.")
	return nil
}

// prepare makes the new files Ready.
func (r *rotator) prepare(ctx context.Context) (err error) {
	next, begun := r.Next()
	if r.only != "" && begun {
		return errors.New("a rotation is unfinished: run `blindrank rotate` without --only first")
	}
	r.change.Keys = r.only == ""
	r.change.Certificates = r.only == "certificates"
	r.change.Password = r.only == "password"
	if r.only == "passphrase" {
		if _, err := keyfile.Read(r.Path, keyfile.Proxy, r.passphrase); err != nil { // before a new passphrase is asked for
			return err
		}
		text, err := r.newPassphrase.New(ctx)
		if err != nil {
			return err
		}
		r.change.Passphrase = &text
	}
	switch {
	case r.newPassphrase.Given() && r.only != "passphrase":
		return errors.New("a new passphrase needs --only passphrase")
	case len(r.change.Hosts) > 0 && !r.change.Keys && !r.change.Certificates:
		return errors.New("--host needs new certificates: give --only certificates")
	case !r.change.Keys:
		return r.Prepare(r.change, r.passphrase)
	}

	if r.Old, err = keystore.LoadProxy(r.Path, r.passphrase); err != nil {
		return err
	}
	r.New = func() (*keystore.Proxy, error) {
		if !begun {
			if err := r.Prepare(r.change, r.passphrase); err != nil {
				return nil, err
			}
		}
		return keystore.LoadProxy(next, r.passphrase)
	}
	if err := rotate.Run(ctx, r.Config); err != nil {
		if _, begun := r.Next(); begun {
			fmt.Fprintf(os.Stderr, "The rotation is unfinished, and nothing is lost. Keep %s, and run this again.\n", filepath.Dir(next))
		}
		return err
	}
	return r.Commit()
}
