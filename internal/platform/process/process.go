// Package process runs child processes that do not outlive their parent.
//
// Prepare a child with Command, run it with Start, and end it with Stop. If the
// parent is killed instead, Linux sends the child the same signal as Stop would.
package process

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"time"
)

// stopTimeout is how long a child has to stop before it is killed.
const stopTimeout = 10 * time.Second

// Command prepares a child in its own process group, so that Ctrl-C reaches
// only the parent, which stops its children in order.
func Command(path string, args ...string) *exec.Cmd {
	command := exec.Command(path, args...)
	command.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	command.WaitDelay = time.Second // grandchildren may hold its output open
	return command
}

// A Process is a started child.
type Process struct {
	command *exec.Cmd
	stop    syscall.Signal
	exited  chan struct{}
}

// Start runs a Command that stops cleanly on the given signal.
func Start(command *exec.Cmd, stop syscall.Signal) (*Process, error) {
	signalOnParentDeath(command.SysProcAttr, stop)
	if err := command.Start(); err != nil {
		return nil, err
	}
	p := &Process{command: command, stop: stop, exited: make(chan struct{})}
	go func() {
		_ = command.Wait() // Err has the outcome
		close(p.exited)
	}()
	return p, nil
}

// PID returns the child's process ID.
func (p *Process) PID() int { return p.command.Process.Pid }

// Exited is closed once the child has exited.
func (p *Process) Exited() <-chan struct{} { return p.exited }

// Err describes the exit. Call it only after Exited.
func (p *Process) Err() error {
	return fmt.Errorf("%s stopped: %s", filepath.Base(p.command.Path), p.command.ProcessState)
}

// Context returns a context that also ends when the child exits.
func (p *Process) Context(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancelCause(ctx)
	go func() {
		select {
		case <-p.exited:
			cancel(p.Err())
		case <-ctx.Done():
		}
	}()
	return ctx, func() { cancel(nil) }
}

// Stop ends the child, even a suspended one, and waits for it.
func (p *Process) Stop() {
	// Signalling fails only if the child has already exited.
	_ = p.command.Process.Signal(p.stop)
	_ = p.command.Process.Signal(syscall.SIGCONT)
	select {
	case <-p.exited:
	case <-time.After(stopTimeout):
		_ = p.command.Process.Kill()
		<-p.exited
	}
}

// Lock takes a lock on a file or directory that lasts until it is closed or
// this process dies. It fails at once if another process has it.
func Lock(path string) (*os.File, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	if err := syscall.Flock(int(file.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); err != nil {
		_ = file.Close()
		return nil, err
	}
	return file, nil
}
