package engineclient

import (
	"context"
	"slices"

	"blindrank/internal/protocol/enginewire"
)

// maxQueued bounds the calls that Settle leaves waiting.
const maxQueued = 32

// A queued call waits to travel with a later one.
type queued struct {
	Call
	// firm is set if it counts as done already, so that the transaction is lost without it.
	firm bool
}

// step returns the step of the transaction that the call takes, or nil.
func (q queued) step() *enginewire.Transaction {
	step, _ := q.Request.(*enginewire.Transaction)
	return step
}

func isStep(q queued) bool { return q.step() != nil }

func isFirm(q queued) bool { return q.firm }

func firmPrefix(calls []queued) (n int) {
	for n < len(calls) && calls[n].firm {
		n++
	}
	return n
}

// Do makes a call, within the transaction if one is open. All that is queued goes ahead
// of it in the same round trip, and the first failure is returned.
func (c *Client) Do(ctx context.Context, call Call) error {
	c.Queue(call)
	return c.Await(ctx)
}

// Queue makes a call with the next round trip. The statement must Settle or Await before
// it succeeds, and be rolled back if that fails.
func (c *Client) Queue(call Call) { c.enqueue(call, false) }

// QueueSure is Queue for a small write that nothing but a fault can fail, such as that of a
// row which the proxy has locked. It may wait past the end of its statement.
func (c *Client) QueueSure(call Call) {
	// Under a snapshot storage finds conflicts of its own.
	c.enqueue(call, c.tx.begun && !c.tx.snapshot)
}

func (c *Client) enqueue(call Call, sure bool) {
	write, writes := call.Request.(enginewire.Write)
	if writes && c.tx.open && !slices.Contains(c.tx.written, write.Written()) {
		c.tx.written = append(c.tx.written, write.Written())
	}
	c.queueSavepoints(writes)
	c.tx.queue = append(c.tx.queue, queued{call, sure && firmPrefix(c.tx.queue) == len(c.tx.queue)})
}

// Settle is Await, unless all that is queued is sure to succeed.
func (c *Client) Settle(ctx context.Context) error {
	if waiting := len(c.tx.queue); firmPrefix(c.tx.queue) == waiting && waiting < maxQueued {
		return nil
	}
	return c.Await(ctx)
}

// Await makes the queued calls, up to the first that fails.
func (c *Client) Await(ctx context.Context) error {
	calls := c.tx.queue
	if len(calls) == 0 {
		return nil
	}
	if ctx.Err() != nil {
		c.tx.queue = slices.DeleteFunc(calls, func(q queued) bool { return !q.firm })
		return context.Cause(ctx)
	}
	c.tx.queue = nil
	err := c.do(ctx, func() []queued { return append(c.opening(), calls...) })
	if !c.tx.begun {
		c.tx.made = 0
	}
	return err
}

// PutMark stores a mark, unless this holder has stored it with a greater serial.
func (c *Client) PutMark(ctx context.Context, record enginewire.Record, serial int64) error {
	return c.Do(ctx, Call{Kind: enginewire.KindPutMark, Request: &enginewire.Mark{Record: record, Holder: c.holder, Serial: serial}})
}

// QueueMark is PutMark outside the transaction. It travels with the next Await or Commit,
// which calls stored once storage has the mark, and fails if it does not.
func (c *Client) QueueMark(record enginewire.Record, serial int64, stored func()) {
	mark := &enginewire.Mark{Record: record, Holder: c.holder, Serial: serial}
	c.tx.queue = append(c.tx.queue, queued{Call: Call{Kind: enginewire.KindPutMarkAside, Request: mark, OnDone: stored}})
}
