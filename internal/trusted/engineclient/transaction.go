package engineclient

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/protocol/enginewire"
)

// endTimeout bounds the steps that a user's cancel must not interrupt.
const endTimeout = time.Minute

// transaction mirrors the user's transaction in storage. Savepoints are made
// only when a request needs them, so most never reach S1.
type transaction struct {
	open   bool
	name   int64
	wanted int // savepoints that the user has
	made   int // savepoints that storage has
}

// InTransaction reports whether a storage transaction is open.
func (c *Client) InTransaction() bool { return c.tx.open }

func (c *Client) step(ctx context.Context, step enginewire.Step, depth int) error {
	return c.do(ctx, Call{Kind: enginewire.KindTransaction, Request: &enginewire.Transaction{Step: step, Depth: depth, Holder: c.holder, Name: c.tx.name}})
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
	return err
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

func (c *Client) catchUp(ctx context.Context) error {
	for c.tx.open && c.tx.made < c.tx.wanted {
		if err := c.step(ctx, enginewire.Savepoint, c.tx.made+1); err != nil {
			c.Close() // whether the savepoint exists is unknown
			return err
		}
		c.tx.made++
	}
	return nil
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
	if !c.tx.open {
		return nil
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
	if c.tx.open && c.step(ctx, enginewire.Rollback, 0) != nil {
		c.Close()
	}
	c.tx = transaction{}
}
