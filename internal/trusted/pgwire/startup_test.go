package pgwire

import (
	"bytes"
	"context"
	"errors"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgproto3"
	"github.com/xdg-go/scram"

	"blindrank/internal/keys/keytest"
	"blindrank/internal/keys/password"
)

// A stranger's socket has said all that it will.
type stranger struct {
	net.Conn
	from        net.IP
	says, hears bytes.Buffer
}

func (s *stranger) Read(data []byte) (int, error)  { return s.says.Read(data) }
func (s *stranger) Write(data []byte) (int, error) { return s.hears.Write(data) }
func (s *stranger) RemoteAddr() net.Addr           { return &net.TCPAddr{IP: s.from} }
func (*stranger) SetDeadline(time.Time) error      { return nil }

// A closed backend has no password that anyone knows.
type closed struct{ *testing.T }

func (c closed) Lifetime() context.Context { return c.Context() }

func (closed) Credentials(_ context.Context, role string) (scram.StoredCredentials, error) {
	return password.Decoy(nil, role), nil
}

func (c closed) Open(context.Context, *Client, map[string]string) (Session, error) {
	c.Error("a stranger got a session")
	return nil, errors.ErrUnsupported
}

func TestOtherHostsNeedTLS(t *testing.T) {
	s := &server{backend: func(context.Context) (Backend, error) { return closed{t}, nil }}
	startup, _ := (&pgproto3.StartupMessage{ProtocolVersion: pgproto3.ProtocolVersion30, Parameters: map[string]string{"user": "u"}}).Encode(nil)
	for from, want := range map[string]string{"127.0.0.1": plain, "::1": plain, "192.0.2.1": "needs TLS"} {
		socket := &stranger{from: net.ParseIP(from)}
		socket.says.Write(startup)
		s.serve(t.Context(), socket)
		if !strings.Contains(socket.hears.String(), want) {
			t.Errorf("%s heard %q", from, socket.hears.String())
		}
	}
}

func FuzzLogIn(f *testing.F) {
	startup := &pgproto3.StartupMessage{ProtocolVersion: pgproto3.ProtocolVersion30, Parameters: map[string]string{"user": "u", "_pq_.x": "y"}}
	for _, messages := range [][]pgproto3.FrontendMessage{
		{&pgproto3.GSSEncRequest{}, &pgproto3.SSLRequest{}, startup},
		{&pgproto3.CancelRequest{ProcessID: 1, SecretKey: []byte("abcd")}},
		{startup, &pgproto3.Query{String: "SELECT 1"}},
		{startup, &pgproto3.SASLInitialResponse{AuthMechanism: plain, Data: []byte("n,,n=,r=abc")}, &pgproto3.SASLResponse{Data: []byte("c=biws,r=abc,p=AAAA")}},
	} {
		var seed []byte
		for _, m := range messages {
			seed, _ = m.Encode(seed)
		}
		f.Add(seed)
	}
	s := &server{Config: Config{TLS: keytest.New(f).Proxy.FromClients}, seats: make(chan struct{}, 1)}
	ok, _ := (&pgproto3.AuthenticationOk{}).Encode(nil)
	f.Fuzz(func(t *testing.T, data []byte) {
		socket := &stranger{from: net.IPv6loopback}
		socket.says.Write(data)
		s.backend = func(context.Context) (Backend, error) { return closed{t}, nil }
		s.logins.debts = nil // or else it would wait
		s.serve(t.Context(), socket)
		if bytes.Contains(socket.hears.Bytes(), ok) {
			t.Error("a stranger was told that it had logged in")
		}
	})
}
