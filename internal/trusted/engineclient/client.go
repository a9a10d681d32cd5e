// Package engineclient is the proxy's end of its link to the engine: one round trip
// at a time, in a storage transaction that mirrors the user's. Calls whose answers can
// wait are queued, and travel with the next.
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
	// OnDone, if set, hears that a queued call has succeeded. Explain may reword its failure.
	OnDone  func()
	Explain func(*enginewire.Failure) error
}

// errLink wraps a failure of the link itself.
type errLink struct {
	error
	answered bool
}

// do makes some calls in one round trip. It asks for them again if it has to repeat them.
func (c *Client) do(ctx context.Context, calls func() []queued) error {
	reused := c.conn != nil
	err := c.attempt(ctx, calls())
	// The engine may have stopped while the link lay idle. Unless a transaction's
	// earlier work was lost with it, every request is safe to repeat.
	if broken, ok := errors.AsType[errLink](err); ok && reused && !broken.answered && !c.tx.begun {
		err = c.attempt(ctx, calls())
	}
	if err != nil && ctx.Err() != nil {
		return context.Cause(ctx)
	}
	if broken, ok := errors.AsType[errLink](err); ok {
		return c.engines.Describe(broken.error)
	}
	return err
}

func (c *Client) attempt(ctx context.Context, calls []queued) (err error) {
	if c.conn == nil {
		if c.tx.begun {
			return errLink{error: errors.New("the transaction ended with it"), answered: true}
		}
		if c.conn, err = c.engines.Dial(ctx); err != nil {
			return errLink{error: err}
		}
	}
	for _, call := range calls {
		if call.Prepare != nil {
			call.Prepare()
		}
	}
	conn, before := c.conn, c.conn.Bytes()
	first := c.tx.open && !c.tx.begun
	ctx, abandon := context.WithCancel(ctx)
	defer abandon()

	var writing sync.Mutex
	writing.Lock()
	finish := c.onCancel(ctx, &writing)
	err = send(conn, calls)
	writing.Unlock()
	switch {
	case errors.Is(err, transport.ErrTooLarge):
		err = sqlerr.New(sqlerr.ProgramLimitExceeded, "Write smaller rows.", "%v", err)
		if len(calls) > 1 { // the engine would wait for the rest
			c.Close()
		}
	case err != nil:
		err = errLink{error: err}
	default:
		calls, err = c.receiveAll(calls, abandon)
	}
	c.trips++
	c.bytes += conn.Bytes() - before
	stillOpen := finish()
	if _, broken := errors.AsType[errLink](err); broken || !stillOpen || slices.ContainsFunc(calls, isFirm) {
		c.Close()
	}
	if first && c.conn == nil { // only this request is lost, so the transaction can begin again
		c.tx.begun = false
		return cmp.Or(err, ctx.Err())
	}
	return err
}

func send(conn *transport.Conn, calls []queued) error {
	if len(calls) > 1 || calls[0].firm {
		if err := conn.Queue(enginewire.KindPipeline, &enginewire.Pipeline{Requests: len(calls), Firm: firmPrefix(calls)}); err != nil {
			return err
		}
	}
	for _, call := range calls[:len(calls)-1] {
		if err := conn.Queue(call.Kind, call.Request); err != nil {
			return err
		}
	}
	last := calls[len(calls)-1]
	return conn.Write(last.Kind, last.Request)
}

// receiveAll reads the answers to some calls, and returns those that were not made.
func (c *Client) receiveAll(calls []queued, abandon func()) ([]queued, error) {
	for ; len(calls) > 0; calls = calls[1:] {
		call := calls[0]
		if err := receive(c.conn, call.Call, abandon); err != nil {
			return calls, err
		}
		if call.OnDone != nil {
			call.OnDone()
		}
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
		case kind == enginewire.KindFailed && call.Explain != nil:
			return call.Explain(&failure)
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
