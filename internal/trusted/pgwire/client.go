package pgwire

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"io"
	"net"
	"strings"
	"sync/atomic"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"

	"blindrank/internal/platform/service"
	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/query"
)

// idle is the status of a session that is in no transaction.
const idle = 'I'

// A Client is one connection from a client.
type Client struct {
	socket    net.Conn
	encrypted bool

	backend *pgproto3.Backend
	out     *bufio.Writer
	encoded []byte
	err     error // why nothing more can be sent

	secret [4]byte
	cancel atomic.Pointer[context.CancelCauseFunc] // of the message in hand
	ended  atomic.Pointer[func() error]            // set by End

	session    Session
	statements map[string]*Prepared
	portals    map[string]*Portal
	skipping   bool // to the next Sync, after an error
}

var errShutdown = sqlerr.Fatal(sqlerr.New(sqlerr.AdminShutdown, "Connect again.", "terminating connection because the proxy is stopping, or starting again"))

var errPanicked = sqlerr.Fatal(sqlerr.New(sqlerr.InternalError, "Connect again, and report this with the proxy's log.", "the session met a bug in the proxy"))

func newClient(socket net.Conn) *Client {
	return &Client{socket: socket, statements: map[string]*Prepared{}, portals: map[string]*Portal{}}
}

// Send queues a message. If the client is gone, the statement in hand is cancelled.
func (c *Client) Send(m pgproto3.BackendMessage) {
	if c.err != nil {
		return
	}
	encoded, err := m.Encode(c.encoded[:0])
	if err == nil {
		_, err = c.out.Write(encoded)
	}
	if cap(encoded) <= c.out.Size() {
		c.encoded = encoded
	}
	c.check(err)
}

// Flush sends the queued messages.
func (c *Client) Flush() { c.check(c.out.Flush()) }

func (c *Client) check(err error) {
	if err != nil && c.err == nil {
		c.err = sqlerr.Fatal(sqlerr.New(sqlerr.ConnectionFailure, "", "lost the connection to the client: %v", err))
		if cancel := c.cancel.Load(); cancel != nil {
			(*cancel)(c.err)
		}
	}
}

func (c *Client) sendError(e *pgconn.PgError) {
	errorsSent.WithLabelValues(e.Code).Inc()
	c.Send(&pgproto3.ErrorResponse{
		Severity: e.Severity, SeverityUnlocalized: e.SeverityUnlocalized, Code: e.Code, Message: e.Message,
		Detail: e.Detail, Hint: e.Hint, Position: e.Position, InternalPosition: e.InternalPosition,
		InternalQuery: e.InternalQuery, Where: e.Where, SchemaName: e.SchemaName, TableName: e.TableName,
		ColumnName: e.ColumnName, DataTypeName: e.DataTypeName, ConstraintName: e.ConstraintName,
		File: e.File, Line: e.Line, Routine: e.Routine,
	})
	c.Flush()
}

func (c *Client) ready() {
	c.Send(&pgproto3.ReadyForQuery{TxStatus: c.session.Status()})
	c.Flush()
}

// End stops waiting for the client's messages. Any goroutine may call it. The session's
// own then calls reason, for a fatal error to send.
func (c *Client) End(reason func() error) {
	c.ended.Store(&reason)
	c.interrupt()
}

func (c *Client) receive() (pgproto3.FrontendMessage, error) {
	m, err := c.backend.Receive()
	if large, ok := errors.AsType[*pgproto3.ExceededMaxBodyLenErr](err); ok {
		return nil, sqlerr.Fatal(sqlerr.New(sqlerr.ProgramLimitExceeded, "Send less at once, or raise the proxy's --max-message.",
			"a message of %d bytes is over the limit of %d", large.ActualBodyLen, large.MaxExpectedBodyLen))
	}
	if reason := c.ended.Load(); err != nil && reason != nil {
		return nil, (*reason)()
	}
	if err != nil {
		return nil, sqlerr.Fatal(sqlerr.New(sqlerr.ProtocolViolation, "", "cannot read the client's message: %v", err))
	}
	return m, nil
}

// next is receive, but a proxy that is stopping does not wait between transactions.
func (c *Client) next(ctx context.Context, between bool) (pgproto3.FrontendMessage, error) {
	if !between || c.session.Status() != idle {
		return c.receive()
	}
	defer c.session.Idle()()
	stop := context.AfterFunc(service.Stopping(ctx), c.interrupt)
	m, err := c.receive()
	interrupted := !stop()
	if interrupted {
		return nil, errShutdown
	}
	return m, err
}

// serve returns the error that ends the session, if the client is to hear one.
func (c *Client) serve(ctx context.Context) error {
	c.ready()
	between := true // no group of messages has begun
	for c.err == nil {
		m, err := c.next(ctx, between)
		if _, leaving := m.(*pgproto3.Terminate); leaving {
			break
		}
		if err == nil {
			err = c.handle(ctx, m)
		}
		if ctx.Err() != nil && err != nil && !sqlerr.Is(err, sqlerr.ResolutionUnknown) {
			err = errShutdown
		}
		between = endsGroup(m)
		if err != nil {
			e := sqlerr.From(err)
			if e.SeverityUnlocalized != "ERROR" {
				return e
			}
			c.sendError(e)
			c.session.Fail(ctx)
			c.skipping = !between
		}
		if between && !c.skipping {
			c.ready()
		}
	}
	return nil
}

// endsGroup reports whether a message's answer ends with ReadyForQuery.
func endsGroup(m pgproto3.FrontendMessage) bool {
	switch m.(type) {
	case *pgproto3.Query, *pgproto3.FunctionCall, *pgproto3.Sync:
		return true
	}
	return false
}

func (c *Client) handle(ctx context.Context, m pgproto3.FrontendMessage) error {
	if _, sync := m.(*pgproto3.Sync); c.skipping && !sync {
		return nil
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	c.cancel.Store(&cancel)

	switch m := m.(type) {
	case *pgproto3.Query:
		return c.query(ctx, m.String)
	case *pgproto3.Parse:
		return c.parse(ctx, m)
	case *pgproto3.Bind:
		return c.bind(ctx, m)
	case *pgproto3.Describe:
		return c.describe(ctx, m)
	case *pgproto3.Execute:
		return c.execute(ctx, m)
	case *pgproto3.Close:
		c.close(m)
	case *pgproto3.Flush:
		c.Flush()
	case *pgproto3.Sync:
		c.skipping = false
		return c.session.Sync(ctx)
	case *pgproto3.CopyData, *pgproto3.CopyDone, *pgproto3.CopyFail: // the rest of a COPY that failed
	case *pgproto3.FunctionCall:
		return sqlerr.Unsupported("Call the function with SELECT. Keep large objects in bytea columns.",
			"fast-path function calls are not supported")
	default:
		return sqlerr.Fatal(sqlerr.New(sqlerr.ProtocolViolation, "", "unexpected message %T", m))
	}
	return nil
}

// query runs the statements of a simple query, in one transaction.
func (c *Client) query(ctx context.Context, sql string) error {
	delete(c.statements, "")
	c.ClosePortal("")
	statements, err := c.session.Parse(sql)
	if err != nil {
		return err
	}
	if len(statements) == 0 {
		c.Send(&pgproto3.EmptyQueryResponse{})
		return c.session.Sync(ctx)
	}
	for i, statement := range statements {
		p := &Prepared{Statement: statement}
		if needsDescribing(statement) {
			if err := c.session.Prepare(ctx, p, nil); err != nil {
				return err
			}
		}
		if len(p.ParamTypes) > 0 {
			return sqlerr.New(sqlerr.UndefinedParameter, "", "there is no parameter $1")
		}
		portal := &Portal{client: c, Statement: statement, Description: p.Description, Simple: true, undescribed: p.ReturnsRows}
		tag, err := c.session.Execute(ctx, portal)
		err = cmp.Or(err, portal.Err())
		portal.held.Clear()
		if err == nil && i == len(statements)-1 {
			err = c.session.Sync(ctx) // success is reported only once it is durable
		}
		if err != nil {
			return err
		}
		portal.describeOnce()
		c.Send(&pgproto3.CommandComplete{CommandTag: []byte(tag)})
	}
	return nil
}

// needsDescribing reports whether a simple query's statement may return rows or have parameters.
// Running any other finds the same errors.
func needsDescribing(s *query.Statement) bool {
	insert, update, deletion := s.Tree.GetInsertStmt(), s.Tree.GetUpdateStmt(), s.Tree.GetDeleteStmt()
	writes := insert != nil || update != nil || deletion != nil
	returning := len(insert.GetReturningList()) + len(update.GetReturningList()) + len(deletion.GetReturningList())
	return s.Tree.GetTransactionStmt() == nil && (!writes || returning > 0 || strings.Contains(s.SQL, "$"))
}

// CopyIn asks the client for the data of a COPY, and writes it to w.
func (c *Client) CopyIn(ctx context.Context, format *pgproto3.CopyInResponse, w io.Writer) error {
	c.Send(format)
	c.Flush()
	for ctx.Err() == nil {
		m, err := c.receive()
		switch m := m.(type) {
		case nil:
		case *pgproto3.CopyData:
			_, err = w.Write(m.Data)
		case *pgproto3.CopyDone:
			return nil
		case *pgproto3.CopyFail:
			return sqlerr.New(sqlerr.QueryCanceled, "", "COPY from stdin failed: %s", m.Message)
		case *pgproto3.Flush, *pgproto3.Sync: // sent before the client knew that this was a COPY
		default:
			return sqlerr.Fatal(sqlerr.New(sqlerr.ProtocolViolation, "", "unexpected message %T during COPY from stdin", m))
		}
		if err != nil {
			return err
		}
	}
	return context.Cause(ctx)
}
