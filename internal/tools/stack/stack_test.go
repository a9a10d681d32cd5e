package stack

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"blindrank/internal/keys/keyfile"
	"blindrank/internal/keys/passphrase"
	"blindrank/internal/platform/process"
	"blindrank/keystore"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got %v, want an error with %q", err, text)
	}
}

// unstarted returns a stack that has only an empty directory.
func unstarted(t *testing.T) *Stack {
	return &Stack{config: Config{Dir: t.TempDir()}, status: Status{PIDs: map[string]int{}}}
}

func TestStartRefusesADirectoryInUse(t *testing.T) {
	dir := t.TempDir()
	check(t, (&Status{URL: "the other's"}).write(dir))
	lock, err := process.Lock(dir)
	check(t, err)
	defer func() { _ = lock.Close() }()

	_, err = Start(t.Context(), Config{Dir: dir})
	wantError(t, err, "another `blindrank up`")
	status, err := ReadStatus(dir)
	if err != nil || status.URL != "the other's" {
		t.Errorf("the other stack's status became %+v (%v)", status, err)
	}
}

func TestStatusIsPrivate(t *testing.T) {
	dir := t.TempDir()
	check(t, new(Status).write(dir))
	info, err := os.Stat(filepath.Join(dir, statusFile))
	check(t, err)
	if info.Mode() != 0o600 {
		t.Errorf("it has passwords, and mode %v", info.Mode())
	}
}

func TestLostKeysAreNotReplaced(t *testing.T) {
	s := unstarted(t)
	check(t, os.MkdirAll(s.path("storage", "data"), 0o700))
	wantError(t, s.makeKeys(), "has storage but no keys")
	if exists(s.path("keys")) {
		t.Error("it made new keys")
	}
}

func TestOnlyTheProxyIsGivenThePassphrase(t *testing.T) {
	if testing.Short() {
		t.Skip("takes a second or more")
	}
	s := unstarted(t)
	s.config.Locked = true
	s.config.Passphrase = func() (string, error) { return "", nil }
	wantError(t, s.makeKeys(), "the passphrase is empty")

	s.config.Passphrase = func() (string, error) { return "open sesame", nil }
	check(t, s.makeKeys())
	_, forProxy, err := s.openKeys()
	check(t, err)
	if !slices.Equal(forProxy, []string{passphrase.Variable + "=open sesame"}) {
		t.Errorf("the proxy is given %q", forProxy)
	}
	forAll := withoutPassphrases(append(forProxy, "BLINDRANK_NEW_PASSPHRASE=x", "BLINDRANK_PASSPHRASE_FILE=x", "BLINDRANK_GRACE=1s"))
	if !slices.Equal(forAll, []string{"BLINDRANK_GRACE=1s"}) {
		t.Errorf("every daemon is given %q", forAll)
	}
}

func TestInterruptedReplacementIsFinished(t *testing.T) {
	s := unstarted(t)
	check(t, s.makeKeys())
	before, _, err := s.openKeys()
	check(t, err)
	replacement := keyfile.Replacement{Path: ProxyKeyFile(s.config.Dir)}
	check(t, replacement.Prepare(keyfile.Change{Password: true}, nil))
	after, _, err := s.openKeys()
	check(t, err)
	if after == before || replacement.Ready() {
		t.Error("the new password was not put in place")
	}
}

func TestFormat1KeysAreUpgraded(t *testing.T) {
	s := unstarted(t)
	data, err := os.ReadFile("../../../testdata/format1/proxy.key")
	check(t, err)
	path := ProxyKeyFile(s.config.Dir)
	check(t, os.Mkdir(filepath.Dir(path), 0o700))
	check(t, os.WriteFile(path, data, 0o600))
	old, err := keyfile.Read(path, keyfile.Proxy, nil)
	check(t, err)

	_, _, err = s.openKeys()
	check(t, err)
	upgraded, err := keystore.LoadProxy(path, nil)
	check(t, err)
	if upgraded.Root != keystore.Key(old.Keys[keyfile.Root]) {
		t.Error("the root key changed")
	}
}

func TestChildIsRestartedUntilItStarts(t *testing.T) {
	s := unstarted(t)
	attempts := 0
	sleeper := &child{name: "sleeper", start: func(context.Context) (*process.Process, error) {
		attempts++
		if attempts == 2 {
			return nil, errors.New("not this time")
		}
		return process.Start(process.Command("sleep", "60"), syscall.SIGTERM)
	}}
	ctx, stop := context.WithCancel(t.Context())
	s.stop = stop
	s.children = []*child{sleeper}
	check(t, s.restart(ctx, sleeper))
	s.supervisors.Go(func() { s.supervise(ctx, sleeper) })

	first := s.PIDs()["sleeper"]
	check(t, syscall.Kill(first, syscall.SIGKILL))
	deadline := time.Now().Add(30 * time.Second)
	for s.PIDs()["sleeper"] == first && time.Now().Before(deadline) {
		time.Sleep(10 * time.Millisecond)
	}
	s.Stop()

	status, err := ReadStatus(s.config.Dir)
	check(t, err)
	if attempts != 3 || status.PIDs["sleeper"] != sleeper.running.PID() {
		t.Errorf("after %d attempts the status has %v, and the child is %d", attempts, status.PIDs, sleeper.running.PID())
	}
	select {
	case <-sleeper.running.Exited():
	default:
		t.Error("the child outlives the stack")
	}
}
