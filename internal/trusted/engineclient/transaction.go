package engineclient

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"time"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/token"
)

// endTimeout bounds the steps that a user's cancel must not interrupt.
const endTimeout = time.Minute

// transaction mirrors the user's transaction in storage. Savepoints are made
// only when a request needs them, so most never reach S1.
type transaction struct {
	open     bool
	begun    bool // storage has it open too
	snapshot bool // it keeps one
	name     int64
	wanted   int // savepoints that the user has
	made     int // savepoints that storage has, once it has had the queue
	// forWrites is the depth of a savepoint that reads do not need, or 0.
	forWrites int
	written   []token.ID
	queue     []queued
}

// InTransaction reports whether a storage transaction is open.
func (c *Client) InTransaction() bool { return c.tx.open }

func (c *Client) stepCall(step enginewire.Step, depth int) Call {
	return Call{Kind: enginewire.KindTransaction, Request: &enginewire.Transaction{Step: step, Depth: depth, Holder: c.holder, Name: c.tx.name}}
}

// step takes a step, after some calls but none of the queue.
func (c *Client) step(ctx context.Context, step enginewire.Step, depth int, ahead ...queued) error {
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	return c.do(ctx, func() []queued { return append(ahead, queued{Call: c.stepCall(step, depth)}) })
}

// firmStep takes a step even if ctx is cancelled, so that both ends agree on
// the transaction's state.
func (c *Client) firmStep(ctx context.Context, step enginewire.Step, depth int, ahead ...queued) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), endTimeout)
	defer cancel()
	return c.step(ctx, step, depth, ahead...)
}

// Begin opens a transaction with one of the Begin steps, unless one is open.
func (c *Client) Begin(ctx context.Context, step enginewire.Step) error {
	if c.tx.open {
		return nil
	}
	c.tx.name = rand.Int64()
	err := c.step(ctx, step, 0)
	c.tx.open = err == nil
	c.tx.begun = c.tx.open
	c.tx.snapshot = c.tx.open && step != enginewire.Begin
	return err
}

// BeginLazily opens a READ COMMITTED transaction, unless one is open. Storage hears of
// it with its first request, which fails if it cannot begin.
func (c *Client) BeginLazily() { c.tx.open = true }

// Written returns the tables that the open transaction has tried to change.
func (c *Client) Written() []token.ID { return c.tx.written }

// SeesCommitted reports whether a request would see all that has committed of a table,
// and nothing else.
func (c *Client) SeesCommitted(table token.ID) bool {
	return !c.tx.snapshot && !slices.Contains(c.tx.written, table)
}

// AssumeLease notes that the caller relies on no other proxy's having taken storage
// over. The next request checks that, at no round trip of its own, or else Confirm does.
func (c *Client) AssumeLease() {
	// Nobody can take over while a transaction is open in storage.
	c.assumed = c.holder != token.ID{} && !c.tx.begun
}

// Confirm checks what AssumeLease has assumed, if no request has.
func (c *Client) Confirm(ctx context.Context) error {
	if !c.assumed {
		return nil
	}
	c.assumed = false
	return c.step(ctx, enginewire.Confirm, 0)
}

// TransactionName returns the name of the open transaction, for Outlast.
func (c *Client) TransactionName() int64 { return c.tx.name }

// Outlast waits until another client's transaction has ended in storage, either way.
func (c *Client) Outlast(ctx context.Context, name int64) error {
	c.tx.name = name
	if err := c.step(ctx, enginewire.Begin, 0); err != nil {
		return err
	}
	return c.step(ctx, enginewire.Rollback, 0)
}

// Atomically runs do in a transaction of its own.
func (c *Client) Atomically(ctx context.Context, do func() error) error {
	if err := c.Begin(ctx, enginewire.Begin); err != nil {
		return err
	}
	if err := do(); err != nil {
		c.Rollback(ctx)
		return err
	}
	return c.Commit(ctx)
}

// opening returns what must come before any other call: a Begin that is due, or the
// check of a lease that has been assumed.
func (c *Client) opening() []queued {
	begins := c.tx.open && !c.tx.begun
	if !begins && !c.assumed {
		return nil
	}
	step := enginewire.Confirm
	if begins {
		step = enginewire.Begin
		c.tx.name = rand.Int64()
	}
	call := c.stepCall(step, 0)
	call.OnDone = func() {
		c.assumed = false
		c.tx.begun = c.tx.begun || begins
	}
	return []queued{{call, true}}
}

// Savepoint adds a savepoint, and returns its depth.
func (c *Client) Savepoint() int {
	c.tx.wanted++
	return c.tx.wanted
}

// WriteSavepoint is Savepoint for one that only undoes writes. If a read fails after it,
// the transaction must go back further.
func (c *Client) WriteSavepoint() int {
	c.tx.forWrites = c.Savepoint()
	return c.tx.forWrites
}

// queueSavepoints queues those that storage must have before the next call.
func (c *Client) queueSavepoints(writes bool) {
	due := c.tx.wanted
	if !writes && due == c.tx.forWrites {
		due--
	}
	for c.tx.open && c.tx.made < due {
		c.tx.made++
		c.tx.queue = append(c.tx.queue, queued{c.stepCall(enginewire.Savepoint, c.tx.made), true})
	}
}

// queuedSavepoint returns where in the queue the latest savepoint of a depth is, or −1.
func (c *Client) queuedSavepoint(depth int) int {
	for i, q := range slices.Backward(c.tx.queue) {
		if step := q.step(); step != nil && step.Step == enginewire.Savepoint && step.Depth == depth {
			return i
		}
	}
	return -1
}

// unwind leaves some savepoints, and reports whether storage was to have the one at depth.
func (c *Client) unwind(depth, left int) (made bool) {
	made = c.tx.made >= depth
	c.tx.wanted = left
	c.tx.made = min(c.tx.made, left)
	if c.tx.forWrites > left {
		c.tx.forWrites = 0
	}
	return made
}

// RollbackTo undoes all since the savepoint at depth, which stays. If that fails the
// transaction is doomed: the next request, or the commit, reports the lost link.
func (c *Client) RollbackTo(ctx context.Context, depth int) {
	made := c.unwind(depth, depth)
	if !made {
		return
	}
	at := c.queuedSavepoint(depth)
	c.tx.queue = c.tx.queue[:at+1]
	if at < 0 && c.firmStep(ctx, enginewire.RollbackTo, depth) != nil {
		c.Close()
	}
}

// Release forgets the savepoint at depth, and those after it. It makes no round trip.
func (c *Client) Release(depth int) {
	made := c.unwind(depth, depth-1)
	if !made {
		return
	}
	at := c.queuedSavepoint(depth)
	kept := slices.DeleteFunc(c.tx.queue[max(at, 0):], isStep)
	c.tx.queue = c.tx.queue[:max(at, 0)+len(kept)]
	if at < 0 {
		c.tx.queue = append(c.tx.queue, queued{c.stepCall(enginewire.Release, depth), true})
	}
}

// Commit ends the transaction. An error with SQLSTATE 08007 leaves it unknown
// whether storage committed; after any other it did not.
func (c *Client) Commit(ctx context.Context) error {
	defer func() { c.tx = transaction{} }()
	c.tx.queue = slices.DeleteFunc(c.tx.queue, isStep) // no savepoint is needed any more
	if !c.tx.begun {
		return c.commitUnbegun(ctx)
	}
	for i := range c.tx.queue {
		c.tx.queue[i].firm = true
	}
	linked := c.conn != nil
	err := c.firmStep(ctx, enginewire.Commit, 0, c.tx.queue...)
	if linked && (sqlerr.Is(err, sqlerr.ConnectionFailure) || errors.Is(err, context.DeadlineExceeded)) {
		return sqlerr.New(sqlerr.ResolutionUnknown, "Check whether the changes are there before making them again.",
			"the commit was not acknowledged: %s", sqlerr.From(err).Message)
	}
	return err
}

// commitUnbegun ends a transaction that storage has not heard of. Only marks can be queued.
func (c *Client) commitUnbegun(ctx context.Context) error {
	if slices.ContainsFunc(c.tx.queue, func(q queued) bool { return q.Kind != enginewire.KindPutMarkAside }) {
		return sqlerr.New(sqlerr.InternalError, "", "a statement has left its writes unsent")
	}
	c.tx.open = false
	if err := c.Await(ctx); err != nil {
		return err
	}
	return c.Confirm(ctx)
}

// Rollback undoes the transaction. It cannot fail: closing the link does the same.
func (c *Client) Rollback(ctx context.Context) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), cancelGrace)
	defer cancel()
	if c.tx.begun && c.step(ctx, enginewire.Rollback, 0) != nil {
		c.Close()
	}
	c.tx = transaction{}
}
