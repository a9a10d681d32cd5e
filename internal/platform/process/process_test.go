package process

import (
	"context"
	"errors"
	"io/fs"
	"path/filepath"
	"syscall"
	"testing"
)

func start(t *testing.T, stop syscall.Signal, program string, args ...string) *Process {
	t.Helper()
	p, err := Start(Command(program, args...), stop)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(p.Stop)
	return p
}

func TestExitEndsTheContext(t *testing.T) {
	p := start(t, syscall.SIGTERM, "sh", "-c", "exit 3")
	ctx, cancel := p.Context(t.Context())
	defer cancel()
	<-ctx.Done()
	if got := context.Cause(ctx).Error(); got != "sh stopped: exit status 3" {
		t.Errorf("the cause is %q", got)
	}
}

func TestStopReachesASuspendedChild(t *testing.T) {
	p := start(t, syscall.SIGTERM, "sleep", "60")
	if err := syscall.Kill(p.PID(), syscall.SIGSTOP); err != nil {
		t.Fatal(err)
	}
	p.Stop()
	if got := p.Err().Error(); got != "sleep stopped: signal: terminated" { // and not killed, after the timeout
		t.Errorf("got %q", got)
	}
}

func TestChildLeadsItsOwnGroup(t *testing.T) {
	p := start(t, syscall.SIGTERM, "sleep", "60")
	group, err := syscall.Getpgid(p.PID())
	if err != nil || group != p.PID() {
		t.Errorf("child %d is in group %d (%v), where Ctrl-C would reach it", p.PID(), group, err)
	}
}

func TestLockAdmitsOneAtATime(t *testing.T) {
	dir := t.TempDir()
	first, err := Lock(dir)
	if err != nil {
		t.Fatal(err)
	}
	if _, err := Lock(dir); !errors.Is(err, syscall.EWOULDBLOCK) {
		t.Errorf("a second lock gave %v", err)
	}
	_ = first.Close()
	second, err := Lock(dir)
	if err != nil {
		t.Fatalf("after the first was closed: %v", err)
	}
	_ = second.Close()
	if _, err := Lock(filepath.Join(dir, "missing")); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("a missing path gave %v", err)
	}
}
