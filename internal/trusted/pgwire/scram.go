package pgwire

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgproto3"
	"github.com/xdg-go/scram"

	"blindrank/internal/platform/service"
	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/platform/transport"
)

const plain, bound = "SCRAM-SHA-256", "SCRAM-SHA-256-PLUS"

// authenticate runs SCRAM-SHA-256 (RFC 7677). Over TLS it offers to bind the login
// to the proxy's certificate (RFC 5929), which defeats a man in the middle. A
// client that hangs up, as psql does to ask for the password, is no error.
func (s *server) authenticate(ctx context.Context, c *Client, backend Backend, role string) (loggedIn bool, err error) {
	credentials, err := backend.Credentials(ctx, role)
	if err != nil {
		return false, err
	}
	// The name within the exchange is ignored, as in PostgreSQL.
	verifier, err := scram.SHA256.NewServer(func(string) (scram.StoredCredentials, error) { return credentials, nil })
	if err != nil {
		return false, err
	}
	conversation, offered := verifier.NewConversation(), []string{plain}
	if c.encrypted {
		// Some signature algorithms have no such binding.
		binding, err := scram.NewTLSServerEndpointBinding(&tls.ConnectionState{PeerCertificates: []*x509.Certificate{s.TLS.Certificates[0].Leaf}})
		if err == nil {
			conversation, offered = verifier.NewConversationWithChannelBinding(binding), []string{bound, plain}
		}
	}
	// The library's errors quote the exchange.
	refusal := sqlerr.New(sqlerr.InvalidPassword, "Check the role's name and password.", `password authentication failed for user "%s"`, role)

	first, err := ask[*pgproto3.SASLInitialResponse](c, &pgproto3.AuthenticationSASL{AuthMechanisms: offered}, pgproto3.AuthTypeSASL)
	if first == nil {
		return false, err
	}
	challenge, err := conversation.Step(string(first.Data))
	if err != nil || !slices.Contains(offered, first.AuthMechanism) || (first.AuthMechanism == bound) != strings.HasPrefix(string(first.Data), "p=") {
		return false, refusal
	}
	last, err := ask[*pgproto3.SASLResponse](c, &pgproto3.AuthenticationSASLContinue{Data: []byte(challenge)}, pgproto3.AuthTypeSASLContinue)
	if last == nil {
		return false, err
	}
	var signature string
	valid, err := s.logins.check(service.Stopping(ctx), c.socket.RemoteAddr(), role, func() bool {
		var stepErr error
		signature, stepErr = conversation.Step(string(last.Data))
		return stepErr == nil && conversation.Valid()
	})
	if err != nil {
		return false, err
	}
	if !valid {
		return false, refusal
	}
	c.Send(&pgproto3.AuthenticationSASLFinal{Data: []byte(signature)})
	c.Send(&pgproto3.AuthenticationOk{})
	return true, nil
}

// ask takes one step of the exchange.
func ask[Answer pgproto3.FrontendMessage](c *Client, question pgproto3.BackendMessage, step uint32) (answer Answer, err error) {
	c.Send(question)
	c.Flush()
	if err := c.backend.SetAuthType(step); err != nil {
		return answer, err
	}
	m, err := c.backend.Receive()
	if answer, ok := m.(Answer); ok && err == nil {
		return answer, nil
	}
	if _, leaving := m.(*pgproto3.Terminate); leaving || transport.HungUp(err) {
		return answer, nil
	}
	return answer, sqlerr.New(sqlerr.ProtocolViolation, "Use a client that supports SCRAM-SHA-256.", "expected a SASL response")
}
