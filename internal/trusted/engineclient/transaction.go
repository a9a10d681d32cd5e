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
	made     int // savepoints that storage has
	written  []token.ID
}

// InTransaction reports whether a storage transaction is open.
func (c *Client) InTransaction() bool { return c.tx.open }

func (c *Client) step(ctx context.Context, step enginewire.Step, depth int) error {
	return c.do(ctx, Call{Kind: enginewire.KindTransaction, Request: &enginewire.Transaction{Step: step, Depth: depth, Holder: c.holder, Name: c.tx.name}}, noSteps)
}

// firmStep takes a step even if ctx is cancelled, so that both ends agree on
// the transaction's state.
func (c *Client) firmStep(ctx context.Context, step enginewire.Step, depth int) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), endTimeout)
	defer cancel()
	return c.step(ctx, step, depth)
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

func noSteps() []enginewire.Transaction { return nil }

// stepsDue returns the steps that storage must take before the next request.
func (c *Client) stepsDue() (steps []enginewire.Transaction) {
	name := c.tx.name
	add := func(step enginewire.Step, depth int) {
		steps = append(steps, enginewire.Transaction{Step: step, Depth: depth, Holder: c.holder, Name: name, Ahead: true})
	}
	if c.tx.open && !c.tx.begun {
		name = rand.Int64()
		add(enginewire.Begin, 0)
	} else if c.assumed {
		add(enginewire.Confirm, 0)
	}
	for depth := c.tx.made + 1; c.tx.open && depth <= c.tx.wanted; depth++ {
		add(enginewire.Savepoint, depth)
	}
	return steps
}

// taken notes that storage has taken one of stepsDue.
func (c *Client) taken(step enginewire.Transaction) {
	c.assumed = false
	c.tx.made = max(c.tx.made, step.Depth)
	if step.Step == enginewire.Begin {
		c.tx.begun = true
		c.tx.name = step.Name
	}
}

// Savepoint adds a savepoint, and returns its depth.
func (c *Client) Savepoint() int {
	c.tx.wanted++
	return c.tx.wanted
}

// RollbackTo undoes all since the savepoint at depth, which stays.
func (c *Client) RollbackTo(ctx context.Context, depth int) {
	c.unwind(ctx, enginewire.RollbackTo, depth, depth)
}

// Release forgets the savepoint at depth, and those after it.
func (c *Client) Release(ctx context.Context, depth int) {
	c.unwind(ctx, enginewire.Release, depth, depth-1)
}

// unwind dooms the transaction if it fails: the next request, or the commit,
// reports the lost link.
func (c *Client) unwind(ctx context.Context, step enginewire.Step, depth, left int) {
	c.tx.wanted = left
	if c.tx.made >= depth {
		c.tx.made = left
		if c.firmStep(ctx, step, depth) != nil {
			c.Close()
		}
	}
}

// Commit ends the transaction. An error with SQLSTATE 08007 leaves it unknown
// whether storage committed; after any other it did not.
func (c *Client) Commit(ctx context.Context) error {
	defer func() { c.tx = transaction{} }()
	if !c.tx.begun {
		return c.Confirm(ctx)
	}
	linked := c.conn != nil
	err := c.firmStep(ctx, enginewire.Commit, 0)
	if linked && (sqlerr.Is(err, sqlerr.ConnectionFailure) || errors.Is(err, context.DeadlineExceeded)) {
		return sqlerr.New(sqlerr.ResolutionUnknown, "Check whether the changes are there before making them again.",
			"the commit was not acknowledged: %s", sqlerr.From(err).Message)
	}
	return err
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
