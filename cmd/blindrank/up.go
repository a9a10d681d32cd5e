package main

import (
	"fmt"
	"os"
	"regexp"
	"strings"

	"github.com/spf13/cobra"

	"blindrank/internal/keys/passphrase"
	"blindrank/internal/platform/daemon"
	"blindrank/internal/tools/stack"
	"blindrank/internal/twoparty/partcache"
)

const defaultDir = "blindrank-data"

func upCommand() *cobra.Command {
	config := stack.Config{Log: os.Stderr}
	command := &cobra.Command{Use: "up", Short: "Run storage, cryptod, the engine and the proxy on this machine", Args: cobra.NoArgs}
	flags := command.Flags()
	flags.StringVar(&config.Dir, "dir", defaultDir, "`directory` for the keys and storage; created or reopened")
	flags.IntVar(&config.Port, "port", 6432, "`port` for clients, on loopback; 0 picks a free one")
	flags.Var(&config.Network, "link", "the network that the engine assumes between itself and cryptod")
	var cacheBytes int64 = partcache.DefaultBytes
	daemon.SizeVar(command, &cacheBytes, "cache", "memory for sealed rows, in the engine and again in cryptod")
	daemon.SizeVar(command, &config.SidecarRoom, "sidecar-room", "room for statements' rows in the sidecar; unless set, half of the space that is free there")
	secret := passphrase.Flag(flags)
	command.RunE = func(command *cobra.Command, _ []string) error {
		ctx := command.Context()
		config.Passphrase = secret.Existing(ctx)
		config.Caches = stack.Caches{Engine: cacheBytes, Cryptod: cacheBytes}
		config.Locked = secret.Given()
		for _, name := range []string{"log-level", "log-format"} {
			config.Flags = append(config.Flags, "--"+name, command.Flag(name).Value.String())
		}
		running, err := stack.Start(ctx, config)
		if err != nil {
			return err
		}
		defer running.Stop()
		// The URL has the password and this output may be logged, so print a command that gives it.
		printURL := quote(os.Args[0]) + " url"
		if config.Dir != defaultDir {
			printURL += " --dir " + quote(config.Dir)
		}
		fmt.Printf("Ready. Connect with:\n\n    psql \"$(%s)\"\n\nCtrl-C stops everything.\n", printURL)
		<-ctx.Done()
		return nil
	}
	return command
}

var shellWord = regexp.MustCompile(`^[\w./-]+$`)

// quote makes a word safe to paste into a shell.
func quote(word string) string {
	if shellWord.MatchString(word) {
		return word
	}
	return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
}

func urlCommand() *cobra.Command {
	command := &cobra.Command{Use: "url", Short: "Print the URL of a running stack, with its password", Args: cobra.NoArgs}
	dir := command.Flags().String("dir", defaultDir, "`directory` of the stack")
	command.RunE = func(*cobra.Command, []string) error {
		url, err := stackURL(*dir)
		if err != nil {
			return err
		}
		fmt.Println(url)
		return nil
	}
	return command
}

func stackURL(dir string) (string, error) {
	status, err := stack.ReadStatus(dir)
	if err != nil {
		return "", fmt.Errorf("found no running stack (%w): start `blindrank up`, or give its --dir", err)
	}
	return status.URL, nil
}
