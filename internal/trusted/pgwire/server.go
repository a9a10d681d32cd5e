// Package pgwire is the server side of PostgreSQL's wire protocol, version 3.0:
// TLS, SCRAM, the simple and extended query protocols, COPY and cancellation.
//
// [Serve] logs each client in, slowing those that guess, and asks a [Backend] for its
// [Session]. The [Client] then keeps the prepared statements and portals, orders the
// answers and errors as PostgreSQL does, and leaves all meaning to the Session:
//
//	Parse     Session.Parse, Session.Prepare
//	Bind      Session.Bind
//	Execute   Session.Execute, which returns rows through the [Portal]; later, its [Cursor]
//	Sync      Session.Sync
//	an error  Session.Fail, and then messages are skipped up to Sync
//
// One goroutine serves a client, and makes all the calls to its Session.
package pgwire

import (
	"bufio"
	"context"
	"crypto/rand"
	"crypto/subtle"
	"crypto/tls"
	"io"
	"maps"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/jackc/pgx/v5/pgproto3"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/rs/zerolog"
	"github.com/xdg-go/scram"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/platform/transport"
	"blindrank/internal/trusted/query"
)

const (
	startupTimeout = time.Minute
	// lingerTime is how long a client has to read why its session has ended.
	lingerTime = time.Second
)

var (
	connected  = promauto.NewGauge(prometheus.GaugeOpts{Name: "blindrank_proxy_clients", Help: "Clients that are logged in."})
	errorsSent = promauto.NewCounterVec(prometheus.CounterOpts{
		Name: "blindrank_proxy_errors_total", Help: "Errors sent to clients, failed logins included.",
	}, []string{"sqlstate"})
)

// A Session gives meaning to one client's statements.
type Session interface {
	// PID and Parameters are reported to the client at start-up.
	PID() uint32
	Parameters() map[string]string

	Parse(sql string) ([]*query.Statement, error)
	// Prepare checks a statement, and fills in its Description. A type of 0 is inferred.
	Prepare(ctx context.Context, p *Prepared, paramTypes []uint32) error
	// Bind is called before a portal is made under a name. It brings the statement's
	// Description up to date, and fails if the client would misread the rows.
	Bind(ctx context.Context, portal string, p *Prepared) error
	// Execute runs a portal for the first time, and returns its command tag.
	Execute(ctx context.Context, p *Portal) (tag string, err error)
	// Declared returns the cursor that DECLARE has made under a portal's name.
	Declared(ctx context.Context, p *Portal) (query.Description, Cursor, error)
	// Release is told of the Close of a statement, or of a cursor that DECLARE may have made.
	Release(m *pgproto3.Close)
	// Fail aborts the transaction after any error.
	Fail(ctx context.Context)
	// Sync commits, unless the client began the transaction.
	Sync(ctx context.Context) error
	// Idle is called between transactions. Until stop has returned, another goroutine may
	// send the client notifications.
	Idle() (stop func())
	// Status is the transaction's, as in ReadyForQuery.
	Status() byte
	Close()
}

// A Backend has the roles, and makes their sessions.
type Backend interface {
	// Lifetime is the context of its sessions, and derives from Serve's.
	Lifetime() context.Context
	// Credentials looks the same for a role that does not exist.
	Credentials(ctx context.Context, role string) (scram.StoredCredentials, error)
	// Open starts the session of a client who has logged in with these start-up parameters.
	Open(ctx context.Context, client *Client, params map[string]string) (Session, error)
}

// Config says who may connect, and how.
type Config struct {
	TLS *tls.Config // with one certificate
	// RequireTLS extends to loopback what always holds for other hosts.
	RequireTLS bool
	MaxClients int
	MaxMessage int // in bytes
}

type server struct {
	Config
	backend func(context.Context) (Backend, error)
	seats   chan struct{} // has a value for each session
	logins  throttle

	mutex   sync.Mutex
	clients map[uint32]*Client // by PID
}

// Serve answers clients on listener, each with the backend of the moment. It
// returns as transport.Accept does.
func Serve(ctx context.Context, listener net.Listener, config Config, backend func(context.Context) (Backend, error)) error {
	config.TLS = config.TLS.Clone()
	config.TLS.NextProtos, config.TLS.SessionTicketsDisabled = []string{"postgresql"}, true
	s := &server{Config: config, backend: backend, seats: make(chan struct{}, config.MaxClients), clients: map[uint32]*Client{}}
	return transport.Accept(ctx, listener, s.serve)
}

func (s *server) serve(ctx context.Context, socket net.Conn) {
	c := newClient(socket)
	_ = socket.SetDeadline(time.Now().Add(startupTimeout))
	// At shutdown, stop reading but leave time to say why.
	defer context.AfterFunc(ctx, c.interrupt)()

	backend, params, err := s.logIn(ctx, c)
	if backend != nil {
		err = s.run(c, backend, params)
	}
	if err != nil {
		e := sqlerr.Fatal(sqlerr.From(err))
		if backend == nil && e.Code[:2] == "28" { // the message names a role
			zerolog.Ctx(ctx).Warn().Str("sqlstate", e.Code).Stringer("peer", socket.RemoteAddr()).Msg("login refused")
		}
		c.sendError(e)
		c.linger()
	}
}

// use makes the client's messages pass through a stream. What the one before had
// read ahead is dropped: it may have come in the clear, from anyone.
func (c *Client) use(stream io.ReadWriter) {
	c.backend, c.out = pgproto3.NewBackend(stream, nil), bufio.NewWriterSize(stream, 32<<10)
	c.backend.SetMaxBodyLen(maxLoginMessage)
}

func (c *Client) interrupt() {
	_ = c.socket.SetReadDeadline(time.Now())
	_ = c.socket.SetWriteDeadline(time.Now().Add(lingerTime))
}

// linger skips what the client is still sending. Closing on unread data would
// reset the connection, and the client might never see its error.
func (c *Client) linger() {
	socket, ok := c.socket.(*net.TCPConn)
	if !ok {
		return
	}
	if err := socket.CloseWrite(); err != nil {
		return
	}
	_ = socket.SetReadDeadline(time.Now().Add(lingerTime))
	_, _ = io.Copy(io.Discard, socket)
}

// run serves a client who has logged in.
func (s *server) run(c *Client, backend Backend, params map[string]string) (err error) {
	ctx := backend.Lifetime()
	defer context.AfterFunc(ctx, c.interrupt)()

	select {
	case s.seats <- struct{}{}:
		defer func() { <-s.seats }()
	case <-time.After(100 * time.Millisecond): // a client that has just left may still have its seat
		return sqlerr.New(sqlerr.TooManyConnections, "Close some, or raise the proxy's --max-connections.", "sorry, too many clients already")
	}
	c.session, err = backend.Open(ctx, c, params)
	if err != nil {
		return err
	}
	defer c.session.Close()
	defer c.EndTransaction()
	c.backend.SetMaxBodyLen(s.MaxMessage)
	_ = c.socket.SetDeadline(time.Time{})
	if ctx.Err() != nil {
		return errShutdown
	}
	defer s.admit(c)()

	// Package transport contains a panic. On the way there, closing the session rolls it back.
	panicking := true
	defer func() {
		if panicking {
			_ = c.socket.SetWriteDeadline(time.Now().Add(lingerTime))
			c.sendError(errPanicked)
		}
	}()
	err = c.serve(ctx)
	panicking = false
	return err
}

// admit greets a client and lets it be cancelled, until the returned function is called.
func (s *server) admit(c *Client) (leave func()) {
	pid, parameters := c.session.PID(), c.session.Parameters()
	rand.Read(c.secret[:])
	for _, name := range slices.Sorted(maps.Keys(parameters)) {
		c.Send(&pgproto3.ParameterStatus{Name: name, Value: parameters[name]})
	}
	c.Send(&pgproto3.BackendKeyData{ProcessID: pid, SecretKey: c.secret[:]})

	connected.Inc()
	s.mutex.Lock()
	defer s.mutex.Unlock()
	s.clients[pid] = c
	return func() {
		connected.Dec()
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
