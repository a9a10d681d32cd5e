// Package pgwire is the server side of PostgreSQL's wire protocol, version 3.0:
// start-up, the simple and extended query protocols, COPY and cancellation. It
// keeps a client's prepared statements and portals, and leaves their meaning to
// a Session.
package pgwire

import (
	"bufio"
	"context"
	"crypto/rand"
	"crypto/subtle"
	"maps"
	"net"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/jackc/pgx/v5/pgproto3"

	"blindrank/internal/query"
	"blindrank/internal/sidecar"
	"blindrank/internal/sqlerr"
	"blindrank/internal/transport"
)

const (
	startupTimeout = time.Minute
	maxMessage     = 1<<30 - 1 // as in PostgreSQL
)

// A Session gives meaning to one client's statements.
type Session interface {
	// PID and Parameters are reported to the client at start-up.
	PID() uint32
	Parameters() map[string]string

	Parse(sql string) ([]*query.Statement, error)
	Describe(ctx context.Context, s *query.Statement, paramTypes []uint32) (sidecar.Description, error)
	// Execute runs a portal for the first time, and returns its command tag.
	Execute(ctx context.Context, p *Portal) (tag string, err error)

	// Declared returns the cursor that DECLARE has made under a name, as a portal
	// would fetch from it.
	Declared(ctx context.Context, name string, p *Portal) (sidecar.Description, Cursor, error)

	// Fail aborts the transaction after any error.
	Fail(ctx context.Context)
	// Sync commits, unless the client began the transaction.
	Sync(ctx context.Context) error
	// Status is the transaction's, as in ReadyForQuery.
	Status() byte
	Close()
}

// An Opener starts the session of a client with these start-up parameters.
type Opener func(ctx context.Context, client *Client, params map[string]string) (Session, error)

type server struct {
	open    Opener
	mutex   sync.Mutex
	clients map[uint32]*Client // by PID
}

// Serve answers clients on listener until ctx ends.
func Serve(ctx context.Context, listener net.Listener, open Opener) error {
	s := &server{open: open, clients: map[uint32]*Client{}}
	return transport.Accept(ctx, listener, s.serve)
}

func (s *server) serve(ctx context.Context, socket net.Conn) {
	c := &Client{
		backend:    pgproto3.NewBackend(socket, nil),
		out:        bufio.NewWriterSize(socket, 32<<10),
		statements: map[string]*prepared{},
		portals:    map[string]*Portal{},
	}
	c.backend.SetMaxBodyLen(maxMessage)
	_ = socket.SetDeadline(time.Now().Add(startupTimeout))
	// At shutdown, stop reading but leave time to say why.
	defer context.AfterFunc(ctx, func() {
		_ = socket.SetReadDeadline(time.Now())
		_ = socket.SetWriteDeadline(time.Now().Add(time.Second))
	})()
	params := s.startup(c)
	if params == nil {
		return
	}
	var err error
	if c.session, err = s.open(ctx, c, params); err != nil {
		c.sendError(sqlerr.Fatal(sqlerr.From(err)))
		return
	}
	defer c.session.Close()
	if _ = socket.SetDeadline(time.Time{}); ctx.Err() != nil {
		return
	}
	defer s.admit(c)()
	c.serve(ctx)
}

// startup returns the client's parameters, or nil if it wants no session.
func (s *server) startup(c *Client) map[string]string {
	for range 3 { // a GSS request and an SSL request may come first
		m, err := c.backend.ReceiveStartupMessage()
		if err != nil {
			c.sendError(sqlerr.Fatal(sqlerr.New(sqlerr.ProtocolViolation, "", "invalid start-up packet")))
			return nil
		}
		switch m := m.(type) {
		case *pgproto3.CancelRequest:
			s.cancel(m)
			return nil
		case *pgproto3.StartupMessage:
			var options []string
			for name := range m.Parameters {
				if strings.HasPrefix(name, "_pq_.") {
					options = append(options, name)
					delete(m.Parameters, name)
				}
			}
			if m.ProtocolVersion != pgproto3.ProtocolVersion30 || len(options) > 0 {
				c.Send(&pgproto3.NegotiateProtocolVersion{NewestMinorProtocol: pgproto3.ProtocolVersion30, UnrecognizedOptions: options})
			}
			return m.Parameters
		default: // no encryption is offered
			_ = c.out.WriteByte('N')
			c.Flush()
		}
	}
	return nil
}

// admit greets a client and lets it be cancelled, until the returned function is called.
func (s *server) admit(c *Client) (leave func()) {
	pid, parameters := c.session.PID(), c.session.Parameters()
	rand.Read(c.secret[:])
	c.Send(&pgproto3.AuthenticationOk{})
	for _, name := range slices.Sorted(maps.Keys(parameters)) {
		c.Send(&pgproto3.ParameterStatus{Name: name, Value: parameters[name]})
	}
	c.Send(&pgproto3.BackendKeyData{ProcessID: pid, SecretKey: c.secret[:]})

	s.mutex.Lock()
	defer s.mutex.Unlock()
	s.clients[pid] = c
	return func() {
		s.mutex.Lock()
		defer s.mutex.Unlock()
		delete(s.clients, pid)
	}
}

func (s *server) cancel(request *pgproto3.CancelRequest) {
	s.mutex.Lock()
	c := s.clients[request.ProcessID]
	s.mutex.Unlock()
	if c == nil || subtle.ConstantTimeCompare(request.SecretKey, c.secret[:]) != 1 {
		return
	}
	// Each message has a context of its own, so a late cancel hits nothing.
	if cancel := c.cancel.Load(); cancel != nil {
		(*cancel)(sqlerr.New(sqlerr.QueryCanceled, "", "canceling statement due to user request"))
	}
}
