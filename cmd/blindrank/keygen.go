package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"blindrank/internal/keys/passphrase"
	"blindrank/keystore"
)

const hostUsage = "`name` or address by which clients reach the proxy, for its certificate; repeatable"

func keygenCommand() *cobra.Command {
	var dir string
	var ask bool
	var options keystore.Options
	command := &cobra.Command{Use: "keygen", Short: "Write a key file for each of the three daemons", Args: cobra.NoArgs}
	flags := command.Flags()
	flags.StringVar(&dir, "dir", "keys", "`directory` to write the files in")
	flags.StringSliceVar(&options.Hosts, "host", nil, hostUsage)
	flags.BoolVar(&ask, "ask-passphrase", false, "ask for a passphrase to lock proxy.key with")
	secret := passphrase.Flag(flags)
	command.RunE = func(command *cobra.Command, _ []string) (err error) {
		if ask || secret.Given() {
			if options.Passphrase, err = secret.New(command.Context()); err != nil {
				return err
			}
			if options.Passphrase == "" {
				return errors.New("the passphrase is empty: give one, or do not ask for it")
			}
		}
		if err := keystore.Generate(dir, options); err != nil {
			return err
		}
		fmt.Printf(`Wrote in %s:

    proxy.key            for the proxy. Back it up: nothing else opens the tables.
    engine.key           for the engine
    cryptod.key          for cryptod
    proxy.crt            for clients to trust
    blindrank.password   the password of the role blindrank

Give each daemon its own file only.
`, dir)
		return nil
	}
	return command
}
