// Package stack runs storage, cryptod, the engine and the proxy on one machine,
// each as a process of its own, and restarts any that dies. It is behind
// `blindrank up`, the demo and the benchmarks. One host then has every key, so a
// stack does not keep S1 and S2 apart.
//
// Its directory holds:
//
//	keys/             every party's key file
//	storage/          S1's PostgreSQL
//	storage.password
//	storage.log
//	storage.url       if the user has written it: a database to use instead of those three
//	up.json           the Status, while it runs
package stack

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"blindrank/internal/keys/keyfile"
	"blindrank/internal/platform/process"
	"blindrank/internal/protocol/token"
	"blindrank/internal/s1/cryptodpool"
	"blindrank/internal/tools/relay"
	"blindrank/internal/trusted/sidecar"
	"blindrank/internal/trusted/vault"
	"blindrank/keystore"
)

// Config describes a stack.
type Config struct {
	Dir  string // holds its keys and storage
	Port int    // the proxy's; 0 picks a free one
	// Bin is the directory of the daemons' programs. Empty is that of this program.
	Bin   string
	Log   io.Writer // for the daemons' logs
	Flags []string  // for every daemon
	Links
	Caches Caches
	// SidecarRoom is the proxy's --sidecar-room, in bytes. Zero leaves the default.
	SidecarRoom int64

	// Passphrase gives that of the proxy's key file. A new one has it only if Locked.
	Passphrase keyfile.Passphrase
	Locked     bool
	// ServersOnly runs storage and the engine alone, for a rotation.
	ServersOnly bool
}

// Links describes the links between a stack's daemons.
type Links struct {
	cryptodpool.Options // the engine's --link and --no-pool
	// Client slows the link from the proxy to the engine, and Server that from
	// the engine to cryptod.
	Client, Server relay.Shape
}

// Caches are the servers' --cache, in bytes. Zero leaves the default.
type Caches struct {
	Engine, Cryptod int64
}

// A Stack is a running set of processes.
type Stack struct {
	config   Config
	children []*child // in the order of starting
	cleanups []func()
	engine   string // its address

	mutex       sync.Mutex
	status      Status
	stop        context.CancelFunc
	supervisors sync.WaitGroup
}

type child struct {
	name    string
	start   func(context.Context) (*process.Process, error) // returns once it serves
	running *process.Process
}

// Start creates or reopens a stack, and returns once it serves clients.
func Start(ctx context.Context, config Config) (*Stack, error) {
	ctx, stop := context.WithCancel(ctx)
	s := &Stack{config: config, stop: stop, status: Status{PIDs: map[string]int{}, HTTP: map[string]string{}}}
	if err := s.start(ctx); err != nil {
		s.Stop()
		return nil, err
	}
	for _, c := range s.children {
		s.supervisors.Go(func() { s.supervise(ctx, c) })
	}
	return s, nil
}

func (s *Stack) start(ctx context.Context) (err error) {
	if s.config.Dir, err = filepath.Abs(s.config.Dir); err != nil {
		return err
	}
	if err := os.MkdirAll(s.config.Dir, 0o700); err != nil {
		return err
	}
	lock, err := process.Lock(s.config.Dir)
	if err != nil {
		return fmt.Errorf("cannot lock %s (%w): if another `blindrank up` is using it, stop that first", s.config.Dir, err)
	}
	s.onStop(func() { _ = lock.Close() })
	removeStatus := func() { _ = os.Remove(s.path(statusFile)) }
	removeStatus()
	s.onStop(removeStatus)
	s.onStop(func() { sidecar.Sweep(sidecar.DefaultDir()) })

	if err := s.plan(); err != nil {
		return err
	}
	for _, c := range s.children {
		if c.running, err = c.start(ctx); err != nil {
			return fmt.Errorf("start %s: %w", c.name, err)
		}
		s.status.PIDs[c.name] = c.running.PID()
	}
	return s.publish()
}

func (s *Stack) publish() error {
	if s.config.ServersOnly {
		return nil
	}
	return s.status.write(s.config.Dir)
}

func (s *Stack) path(elements ...string) string {
	return filepath.Join(append([]string{s.config.Dir}, elements...)...)
}

func (s *Stack) onStop(cleanup func()) { s.cleanups = append(s.cleanups, cleanup) }

// URL returns the proxy's address, for psql.
func (s *Stack) URL() string { return s.status.URL }

// StorageURL returns storage's address, for psql.
func (s *Stack) StorageURL() string { return s.status.StorageURL }

// EngineAddress returns where the proxy reaches the engine.
func (s *Stack) EngineAddress() string { return s.engine }

// Vault reaches the engine beside the proxy, below SQL.
func (s *Stack) Vault() (*vault.Vault, error) {
	keys, err := keystore.LoadProxy(ProxyKeyFile(s.config.Dir), s.config.Passphrase)
	if err != nil {
		return nil, err
	}
	engines, err := vault.Engines(s.engine, keys)
	return vault.New(engines, keys, token.ID{}), err
}

// PIDs returns each child's process ID, by name.
func (s *Stack) PIDs() map[string]int {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	return maps.Clone(s.status.PIDs)
}

// Stop stops every process, clients' side first.
func (s *Stack) Stop() {
	s.stop()
	s.supervisors.Wait()
	for _, c := range slices.Backward(s.children) {
		if c.running != nil {
			c.running.Stop()
		}
	}
	for _, cleanup := range slices.Backward(s.cleanups) {
		cleanup()
	}
}

// The pause before a restart doubles while a child keeps failing.
const (
	firstPause = 50 * time.Millisecond
	lastPause  = 5 * time.Second
)

// supervise restarts a child whenever it exits, until ctx ends.
func (s *Stack) supervise(ctx context.Context, c *child) {
	pause := firstPause
	for {
		started := time.Now()
		select {
		case <-ctx.Done():
			return
		case <-c.running.Exited():
		}
		if time.Since(started) > time.Second {
			pause = firstPause
		}
		failure := c.running.Err()
		for failure != nil {
			zerolog.Ctx(ctx).Warn().Err(failure).Msg("restarting " + c.name)
			select {
			case <-ctx.Done():
				return
			case <-time.After(pause):
			}
			pause = min(2*pause, lastPause)
			failure = s.restart(ctx, c)
			if errors.Is(failure, context.Canceled) {
				return
			}
		}
	}
}

func (s *Stack) restart(ctx context.Context, c *child) error {
	running, err := c.start(ctx)
	if err != nil {
		return err
	}
	c.running = running
	s.mutex.Lock()
	defer s.mutex.Unlock()
	s.status.PIDs[c.name] = running.PID()
	if err := s.publish(); err != nil {
		zerolog.Ctx(ctx).Error().Err(err).Msg("cannot update " + statusFile)
	}
	return nil
}
