package pgwire

import (
	"bufio"
	"context"
	"crypto/tls"
	"net"
	"strings"

	"github.com/jackc/pgx/v5/pgproto3"

	"blindrank/internal/platform/service"
	"blindrank/internal/platform/sqlerr"
)

const (
	// maxLoginMessage is all that a stranger can make the proxy hold.
	maxLoginMessage = 10_000 // as for the start-up packet
	// tlsHandshake starts a connection that goes to TLS without asking.
	tlsHandshake = 0x16
)

// logIn returns no backend, and perhaps no error, for a client that gets no session.
func (s *server) logIn(ctx context.Context, c *Client) (Backend, map[string]string, error) {
	defer context.AfterFunc(service.Stopping(ctx), c.interrupt)()

	params, err := s.startup(c)
	peer, _ := c.socket.RemoteAddr().(*net.TCPAddr)
	switch {
	case params == nil:
		return nil, nil, err
	case !c.encrypted && (s.RequireTLS || peer != nil && !peer.IP.IsLoopback()):
		return nil, nil, sqlerr.New(sqlerr.InvalidAuthorization, "Connect with sslmode=verify-full, or at least require.", "this connection needs TLS")
	case params["user"] == "":
		return nil, nil, sqlerr.New(sqlerr.InvalidAuthorization, "Give a user in the connection string.", "no PostgreSQL user name specified in startup packet")
	}
	backend, err := s.backend(ctx)
	if err != nil {
		return nil, nil, err
	}
	loggedIn, err := s.authenticate(ctx, c, backend, params["user"])
	if !loggedIn {
		return nil, nil, err
	}
	return backend, params, nil
}

// A peeked socket has had its first bytes read ahead.
type peeked struct {
	net.Conn
	ahead *bufio.Reader
}

func (p peeked) Read(data []byte) (int, error) { return p.ahead.Read(data) }

// startup returns the client's parameters, or nil if it wants no session.
func (s *server) startup(c *Client) (map[string]string, error) {
	stream := peeked{c.socket, bufio.NewReaderSize(c.socket, 16)}
	first, err := stream.ahead.Peek(1)
	c.use(stream)
	if err != nil {
		return nil, nil
	}
	if first[0] == tlsHandshake {
		if err := s.encrypt(c, stream); err != nil {
			return nil, nil
		}
	}
	for range 3 { // a GSS request and an SSL request may come first
		m, err := c.backend.ReceiveStartupMessage()
		if err != nil {
			return nil, sqlerr.New(sqlerr.ProtocolViolation, "", "invalid start-up packet")
		}
		switch m := m.(type) {
		case *pgproto3.CancelRequest:
			s.cancel(m)
			return nil, nil
		case *pgproto3.StartupMessage:
			c.negotiate(m)
			return m.Parameters, nil
		case *pgproto3.SSLRequest:
			if c.encrypted {
				return nil, nil
			}
			_ = c.out.WriteByte('S')
			c.Flush()
			if err := s.encrypt(c, c.socket); err != nil {
				return nil, nil
			}
		default:
			_ = c.out.WriteByte('N')
			c.Flush()
		}
	}
	return nil, nil
}

func (s *server) encrypt(c *Client, stream net.Conn) error {
	secure := tls.Server(stream, s.TLS)
	c.use(secure)
	err := secure.Handshake()
	c.encrypted = err == nil
	return err
}

// negotiate declines any later version of the protocol, and its options.
func (c *Client) negotiate(m *pgproto3.StartupMessage) {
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
}
