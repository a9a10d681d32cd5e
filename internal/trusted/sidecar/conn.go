package sidecar

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"regexp"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"

	"blindrank/internal/platform/sqlerr"
)

// Transaction states, as in ReadyForQuery.
const (
	Idle   = 'I'
	Active = 'T'
	Failed = 'E'
)

// A Conn is one session of the sidecar. Between calls it is always ready for a
// query. It is not safe for concurrent use.
type Conn struct {
	// Status is Idle, Active or Failed.
	Status byte
	// Parameters has the latest value of each reported setting.
	Parameters map[string]string
	// OnAsync, if set, is given notices, notifications and changes of Parameters.
	OnAsync func(pgproto3.BackendMessage)

	busy     bool // in the middle of an answer
	ahead    ahead
	parsing  bool               // a statement is to be kept that the sidecar has not yet parsed
	kept     map[keptKey]string // the names of prepared statements
	address  string             // of the server's socket
	socket   net.Conn
	frontend *pgproto3.Frontend
	cancel   pgproto3.CancelRequest
	used     *atomic.Bool // which a client's session sets at each call
}

// boundValues is what log_parameter_max_length_on_error adds to an error's context.
// The proxy binds whole rows, which the role may have no right to.
var boundValues = regexp.MustCompile(`(?s)(^|\n)(unnamed portal|portal ".*") with parameters: .*`)

// A Visitor is given the messages of an answer. Each is valid only during the call.
type Visitor func(pgproto3.BackendMessage) error

func connect(ctx context.Context, config *pgconn.Config) (*Conn, error) {
	conn, err := pgconn.ConnectConfig(ctx, config)
	if err == nil {
		// After a slow write pgconn reads in the background, and would swallow an answer.
		err = conn.SyncConn(ctx)
		if err != nil {
			_ = conn.Close(ctx)
		}
	}
	if _, refused := errors.AsType[*pgconn.PgError](err); refused {
		return nil, err
	}
	if err != nil {
		return nil, cmp.Or(context.Cause(ctx), lost(err))
	}
	raw, err := conn.Hijack()
	if err != nil {
		return nil, err
	}
	_, address := pgconn.NetworkAddress(config.Host, config.Port)
	stream := newDuplex(raw.Conn)
	return &Conn{
		address: address, kept: map[keptKey]string{},
		Status: raw.TxStatus, Parameters: raw.ParameterStatuses, socket: raw.Conn,
		frontend: pgproto3.NewFrontend(stream, stream),
		cancel:   pgproto3.CancelRequest{ProcessID: raw.PID, SecretKey: raw.SecretKey},
	}, nil
}

// PID returns the session's pg_backend_pid().
func (c *Conn) PID() uint32 { return c.cancel.ProcessID }

// MajorVersion returns PostgreSQL's, such as 15.
func (c *Conn) MajorVersion() (version int) {
	_, _ = fmt.Sscanf(c.Parameters["server_version"], "%d", &version) // it always starts with that
	return version
}

// Close ends the session.
func (c *Conn) Close() {
	if c.busy { // a panic has left a statement running, which would keep its locks
		c.sendCancel()
	}
	c.frontend.Send(&pgproto3.Terminate{})
	_ = c.frontend.Flush()
	_ = c.socket.Close()
}

// Exchange sends messages of the extended protocol and a Sync, and reads the answer.
func (c *Conn) Exchange(ctx context.Context, visit Visitor, messages ...pgproto3.FrontendMessage) error {
	return c.converse(ctx, visit, append(messages, &pgproto3.Sync{})...)
}

// Exec runs SQL in the simple protocol, and drops any rows.
func (c *Conn) Exec(ctx context.Context, sql string) error {
	return c.converse(ctx, nil, &pgproto3.Query{String: sql})
}

// Query runs SQL in the simple protocol.
func (c *Conn) Query(ctx context.Context, visit Visitor, sql string) error {
	return c.converse(ctx, visit, &pgproto3.Query{String: sql})
}

// Call returns the messages that run one statement with text arguments.
func Call(sql string, args ...string) []pgproto3.FrontendMessage {
	bind := new(pgproto3.Bind)
	for _, arg := range args {
		bind.Parameters = append(bind.Parameters, []byte(arg))
	}
	return []pgproto3.FrontendMessage{&pgproto3.Parse{Query: sql}, bind, &pgproto3.Execute{}}
}

// JSON runs a statement that returns one JSON value, and decodes it.
func JSON[T any](ctx context.Context, c *Conn, sql string, args ...string) (result T, err error) {
	err = c.Exchange(ctx, decodeInto(&result), Call(sql, args...)...)
	return result, err
}

func decodeInto[T any](result *T) Visitor {
	return func(m pgproto3.BackendMessage) error {
		if row, ok := m.(*pgproto3.DataRow); ok && row.Values[0] != nil {
			return json.Unmarshal(row.Values[0], result)
		}
		return nil
	}
}

// CopyIn runs a COPY FROM STDIN, with the data that feed writes, and returns
// the command's tag.
func (c *Conn) CopyIn(ctx context.Context, sql string, feed func(*pgproto3.CopyInResponse, io.Writer) error) (tag string, err error) {
	err = c.converse(ctx, func(m pgproto3.BackendMessage) error {
		switch m := m.(type) {
		case *pgproto3.CommandComplete:
			tag = string(m.CommandTag)
		case *pgproto3.CopyInResponse:
			err := feed(m, copyWriter{c})
			if err == nil {
				c.frontend.Send(&pgproto3.CopyDone{})
			} else {
				c.frontend.Send(&pgproto3.CopyFail{Message: "abandoned"})
			}
			_ = c.frontend.Flush() // the next read reports a broken socket
			return err
		}
		return nil
	}, &pgproto3.Query{String: sql})
	return tag, err
}

type copyWriter struct{ *Conn }

func (w copyWriter) Write(data []byte) (int, error) {
	w.frontend.Send(&pgproto3.CopyData{Data: data})
	if err := w.frontend.Flush(); err != nil {
		return 0, lost(err)
	}
	return len(data), nil
}

// converse reads up to ReadyForQuery even after a failure, so that the session
// stays usable. If ctx ends or visit fails, the statement is cancelled.
func (c *Conn) converse(ctx context.Context, visit Visitor, messages ...pgproto3.FrontendMessage) error {
	if ctx.Err() != nil {
		if c.parsing {
			c.ForgetKept()
		}
		return context.Cause(ctx)
	}
	if _, simple := messages[0].(*pgproto3.Query); simple {
		c.endSteps()
	}
	return c.exchange(ctx, visit, messages...)
}

// exchange is converse, but sends the messages even if ctx has ended.
func (c *Conn) exchange(ctx context.Context, visit Visitor, messages ...pgproto3.FrontendMessage) (failure error) {
	defer func() {
		if c.parsing && failure != nil { // which may have kept a statement from being parsed
			c.ForgetKept()
		}
		c.parsing = false
	}()
	if c.used != nil {
		c.used.Store(true)
	}
	for _, m := range messages {
		c.frontend.Send(m)
	}
	if err := c.frontend.Flush(); err != nil {
		return lost(err)
	}
	ctx, abandon := context.WithCancel(ctx)
	defer abandon()
	defer c.cancelOn(ctx)()
	c.busy = true
	for {
		m, err := c.frontend.Receive()
		if err != nil {
			return lost(err)
		}
		switch m := m.(type) {
		case *pgproto3.ReadyForQuery:
			c.Status = m.TxStatus
			own := c.ahead.ready()
			if own {
				c.busy = false
				return failure
			}
		case *pgproto3.ErrorResponse:
			m.Where = boundValues.ReplaceAllString(m.Where, "")
			e := pgconn.ErrorResponseToPgError(m)
			switch {
			case e.SeverityUnlocalized != "ERROR":
				return e
			case failure != nil:
			case e.Code == sqlerr.QueryCanceled && ctx.Err() != nil:
				failure = context.Cause(ctx)
			default:
				failure = c.ahead.explain(e)
			}
		case *pgproto3.ParameterStatus:
			c.Parameters[m.Name] = m.Value
			c.async(m)
		case *pgproto3.NotificationResponse:
			c.async(m)
		case *pgproto3.NoticeResponse:
			if failure == nil { // a function may have caught the error that goes with a refusal
				failure = refusal(m)
			}
			if failure != nil {
				abandon()
			} else {
				c.async(m)
			}
		default:
			switch {
			case failure != nil:
				continue
			case len(c.ahead) > 0:
				failure = c.ahead.take(m)
			case visit != nil:
				failure = visit(m)
			}
			if failure != nil {
				abandon()
			}
		}
	}
}

func (c *Conn) async(m pgproto3.BackendMessage) {
	if c.OnAsync != nil {
		c.OnAsync(m)
	}
}

// cancelOn cancels the running statement once ctx ends. The function that it
// returns waits until no cancel is under way, so none can hit a later statement.
func (c *Conn) cancelOn(ctx context.Context) (finish func()) {
	answered, quiet := make(chan struct{}), make(chan struct{})
	stop := context.AfterFunc(ctx, func() {
		defer close(quiet)
		for { // a cancel that arrives before the statement starts is lost
			c.sendCancel()
			select {
			case <-answered:
				return
			case <-time.After(100 * time.Millisecond):
			}
		}
	})
	return func() {
		close(answered)
		started := !stop()
		if started {
			<-quiet
		}
	}
}

func (c *Conn) sendCancel() {
	socket, err := net.Dial("unix", c.address)
	if err != nil {
		return
	}
	defer func() { _ = socket.Close() }()
	if request, err := c.cancel.Encode(nil); err == nil {
		_, _ = socket.Write(request)
		_, _ = io.Copy(io.Discard, socket) // the server hangs up once it has signalled
	}
}

func lost(err error) error {
	e := sqlerr.New(sqlerr.ConnectionFailure, "Connect again.", "lost the connection to the sidecar: %v", err)
	return sqlerr.Fatal(e)
}
