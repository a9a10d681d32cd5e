// Package engineclient is the proxy's end of its link to the engine: one request
// at a time, in a storage transaction that mirrors the user's.
package engineclient

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"blindrank/internal/platform/codec"
	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/platform/transport"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/token"
)

// cancelGrace is how long the engine has to answer a Cancel before the link,
// and with it the transaction, is given up.
const cancelGrace = 2 * time.Second

// A Client is one link to the engine, opened on demand, with at most one
// storage transaction. It is not safe for concurrent use.
type Client struct {
	engines *transport.Peers
	holder  token.ID
	conn    *transport.Conn
	bytes   int64
	trips   int64
	tx      transaction
	assumed bool // that the holder still holds storage
}

// New returns a client of any of some engines, which acts for a Hold's holder.
func New(engines *transport.Peers, holder token.ID) *Client {
	return &Client{engines: engines, holder: holder}
}

// Close drops the link, which rolls back any open transaction.
func (c *Client) Close() {
	if c.conn != nil {
		c.conn.Close()
		c.conn = nil
	}
}

// Bytes returns the traffic of all requests so far, in both directions.
func (c *Client) Bytes() int64 { return c.bytes }

// Trips returns the number of round trips to the engine so far.
func (c *Client) Trips() int64 { return c.trips }

// A Call is a request, and where its answer goes.
type Call struct {
	Kind    transport.Kind
	Request codec.Message
	OnRow   func(enginewire.Row) error // for requests that return rows
	Reply   codec.Message              // for requests that have one
	// OnProgress, if set, hears from requests that report their progress.
	OnProgress func(enginewire.Progress)
	// Prepare, if set, is called before each sending of Request.
	Prepare func()
}

// Do makes a call, within the transaction if one is open. Any steps that storage has
// yet to take go in the same round trip.
func (c *Client) Do(ctx context.Context, call Call) error {
	if write, ok := call.Request.(enginewire.Write); ok && c.tx.open && !slices.Contains(c.tx.written, write.Written()) {
		c.tx.written = append(c.tx.written, write.Written())
	}
	return c.do(ctx, call, c.stepsDue)
}

// errLink wraps a failure of the link itself.
type errLink struct {
	error
	answered bool
}

func (c *Client) do(ctx context.Context, call Call, ahead func() []enginewire.Transaction) error {
	reused := c.conn != nil
	err := c.attempt(ctx, ahead(), call)
	// The engine may have stopped while the link lay idle. Unless a transaction's
	// earlier work was lost with it, every request is safe to repeat.
	if broken, ok := errors.AsType[errLink](err); ok && reused && !broken.answered && !c.tx.begun {
		err = c.attempt(ctx, ahead(), call)
	}
	if err != nil && ctx.Err() != nil {
		return context.Cause(ctx)
	}
	if broken, ok := errors.AsType[errLink](err); ok {
		return c.engines.Describe(broken.error)
	}
	return err
}

func (c *Client) attempt(ctx context.Context, ahead []enginewire.Transaction, call Call) (err error) {
	if ctx.Err() != nil {
		return ctx.Err()
	}
	if c.conn == nil {
		if c.tx.begun {
			return errLink{error: errors.New("the transaction ended with it"), answered: true}
		}
		if c.conn, err = c.engines.Dial(ctx); err != nil {
			return errLink{error: err}
		}
	}
	if call.Prepare != nil {
		call.Prepare()
	}
	conn, before := c.conn, c.conn.Bytes()
	first := c.tx.open && !c.tx.begun
	ctx, abandon := context.WithCancel(ctx)
	defer abandon()

	var writing sync.Mutex
	writing.Lock()
	finish := c.onCancel(ctx, &writing)
	err = send(conn, ahead, call)
	writing.Unlock()
	switch {
	case errors.Is(err, transport.ErrTooLarge):
		err = sqlerr.New(sqlerr.ProgramLimitExceeded, "Write smaller rows.", "%v", err)
	case err != nil:
		err = errLink{error: err}
	default:
		ahead, err = c.receiveSteps(ahead)
		if err == nil {
			err = receive(conn, call, abandon)
		}
	}
	c.trips++
	c.bytes += conn.Bytes() - before
	stillOpen := finish()
	if _, broken := errors.AsType[errLink](err); broken || !stillOpen || len(ahead) > 0 {
		c.Close()
	}
	if first && c.conn == nil { // only this request is lost, so the transaction can begin again
		c.tx.begun = false
		c.tx.made = 0
		return cmp.Or(err, ctx.Err())
	}
	return err
}

func send(conn *transport.Conn, ahead []enginewire.Transaction, call Call) error {
	for i := range ahead {
		if err := conn.Queue(enginewire.KindTransaction, &ahead[i]); err != nil {
			return err
		}
	}
	return conn.Write(call.Kind, call.Request)
}

// receiveSteps reads the answers to some steps, and returns those that were not taken.
func (c *Client) receiveSteps(steps []enginewire.Transaction) ([]enginewire.Transaction, error) {
	for ; len(steps) > 0; steps = steps[1:] {
		if err := receive(c.conn, Call{}, nil); err != nil {
			return steps, err
		}
		c.taken(steps[0])
	}
	return nil, nil
}

// onCancel stops the request in flight once ctx ends. The function that it
// returns stops watching, and reports whether the link is still open.
func (c *Client) onCancel(ctx context.Context, writing *sync.Mutex) (finish func() bool) {
	conn, grace := c.conn, cancelGrace
	if !c.tx.begun {
		grace = 0 // nothing to save, and the engine stops when the link closes
	}
	timers := make(chan *time.Timer)
	stop := context.AfterFunc(ctx, func() {
		timer := time.AfterFunc(grace, conn.Close)
		writing.Lock()
		_ = conn.Write(enginewire.KindCancel, nil) // the reader notices a broken link
		writing.Unlock()
		timers <- timer
	})
	return func() bool { return stop() || (<-timers).Stop() }
}

// receive reads an answer to its end. If the caller rejects a row, the rest is
// abandoned and skipped.
func receive(conn *transport.Conn, call Call, abandon func()) (rejected error) {
	for answered := false; ; answered = true {
		kind, payload, err := conn.Read()
		var rows enginewire.Rows
		var failure enginewire.Failure
		var progress enginewire.Progress
		switch {
		case err != nil:
		case kind == enginewire.KindProgress:
			err = codec.Decode(payload, &progress)
		case kind == enginewire.KindRows && call.OnRow != nil:
			err = codec.Decode(payload, &rows)
		case kind == enginewire.KindFailed:
			err = codec.Decode(payload, &failure)
		case kind != enginewire.KindDone:
			err = codec.ErrMalformed
		case call.Reply != nil:
			err = codec.Decode(payload, call.Reply)
		}
		switch {
		case err == nil && kind == enginewire.KindProgress:
			if call.OnProgress != nil {
				call.OnProgress(progress)
			}
		case rejected != nil && (err != nil || kind != enginewire.KindRows):
			if err != nil {
				conn.Close()
			}
			return rejected
		case err != nil:
			return errLink{error: err, answered: answered}
		case kind == enginewire.KindFailed:
			return &failure
		case kind == enginewire.KindDone:
			return nil
		}
		for i := 0; i < len(rows) && rejected == nil; i++ {
			rejected = call.OnRow(rows[i])
			if rejected != nil {
				abandon()
			}
		}
	}
}

// PutMark stores a mark, unless this holder has stored it with a greater serial.
func (c *Client) PutMark(ctx context.Context, record enginewire.Record, serial int64) error {
	return c.Do(ctx, Call{Kind: enginewire.KindPutMark, Request: &enginewire.Mark{Record: record, Holder: c.holder, Serial: serial}})
}
