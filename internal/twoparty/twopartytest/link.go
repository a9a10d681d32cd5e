package twopartytest

import (
	"context"
	"errors"
	"io"
	"slices"
	"testing"
	"time"

	"blindrank/internal/platform/transport/transporttest"
	"blindrank/internal/twoparty/mpc"
)

// stall fails a test whose parties are out of step, and so wait for each other.
const stall = 20 * time.Second

// A Link is one server's end of the connection between them.
type Link interface {
	mpc.Link
	Close()
}

// newLinks returns both ends of a real link on loopback. Under -short they are in
// memory, as a real link polls while it waits, and so takes far more CPU time. So are
// those that delay each message.
func newLinks(t testing.TB, delay time.Duration) (ends [2]Link, hangUp func()) {
	t.Helper()
	if testing.Short() || delay > 0 {
		return newPipes(delay)
	}
	conns, hangUp := transporttest.Pair(t)
	for role, conn := range conns {
		conn.FailAfter(stall)
		ends[role] = conn
	}
	return ends, hangUp
}

// A pipe is a Link in memory.
type pipe struct {
	out, in chan frame
	delay   time.Duration
	ctx     context.Context // ends when either end is closed
	hangUp  func()
}

type frame struct {
	data []byte
	due  time.Time
}

func newPipes(delay time.Duration) (ends [2]Link, hangUp func()) {
	const queued = 1 << 14 // messages each way: enough that no Send waits
	there, back := make(chan frame, queued), make(chan frame, queued)
	ctx, hangUp := context.WithCancel(context.Background())
	return [2]Link{&pipe{there, back, delay, ctx, hangUp}, &pipe{back, there, delay, ctx, hangUp}}, hangUp
}

var errOutOfStep = errors.New("the parties are out of step")

func (p *pipe) Close() { p.hangUp() }

func (p *pipe) Send(message []byte) error {
	if p.ctx.Err() != nil { // the select below might not notice
		return io.ErrClosedPipe
	}
	select {
	case p.out <- frame{slices.Clone(message), time.Now().Add(p.delay)}:
		return nil
	case <-p.ctx.Done():
		return io.ErrClosedPipe
	case <-time.After(stall):
		return errOutOfStep
	}
}

func (p *pipe) Recv(message []byte) error {
	select {
	case sent := <-p.in:
		if len(sent.data) != len(message) {
			return errOutOfStep
		}
		time.Sleep(time.Until(sent.due))
		copy(message, sent.data)
		return nil
	case <-p.ctx.Done():
		return io.ErrClosedPipe
	case <-time.After(stall):
		return errOutOfStep
	}
}

func (p *pipe) Exchange(out, in []byte) error {
	if err := p.Send(out); err != nil {
		return err
	}
	return p.Recv(in)
}
