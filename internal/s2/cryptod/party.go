package cryptod

import (
	"context"
	"fmt"

	"blindrank/internal/platform/codec"
	"blindrank/internal/platform/transport"
	"blindrank/internal/protocol/cryptodwire"
	"blindrank/internal/protocol/token"
	"blindrank/internal/twoparty/mpc"
)

// serveRequest takes one step of filling the stock, or runs one query.
func (s *server) serveRequest(ctx context.Context, conn *transport.Conn, party *mpc.Party) error {
	kind, payload, err := awaitRequest(ctx, conn)
	if err != nil {
		return err
	}
	if kind == cryptodwire.KindFill {
		var step cryptodwire.Fill
		if err := codec.Decode(payload, &step); err != nil {
			return err
		}
		return party.Fill(mpc.Stock(step))
	}
	run, err := s.open(ctx, kind, payload)
	if err != nil {
		refusedTokens.Inc()
		err = refuseToken(conn, err)
		awaitHangUp(conn)
		return err
	}
	acceptedTokens.Inc()
	if err := accept(conn); err != nil {
		return err
	}
	defer party.Finish()
	if err := run(party); err != nil {
		return err
	}
	return conn.Flush() // a cryptod that is stopping closes the link next
}

// awaitHangUp drops what the engine sent after a refused token, until it has read
// the verdict. Closing a socket with unread data could destroy the verdict on its way.
func awaitHangUp(conn *transport.Conn) {
	for {
		if _, _, err := conn.Read(); err != nil {
			return
		}
	}
}

// open unseals a request, and returns S2's part in it.
func (s *server) open(ctx context.Context, kind transport.Kind, payload []byte) (run func(*mpc.Party) error, err error) {
	var request cryptodwire.Request
	if err := codec.Decode(payload, &request); err != nil {
		return nil, err
	}
	key := cryptodwire.KeyFor(kind, s.keys.Token, s.keys.Mask)
	switch kind {
	case cryptodwire.KindRank:
		var t token.Token
		if err := s.tokens.Open(key, request, &t); err != nil {
			return nil, err
		}
		return func(p *mpc.Party) error { return rank(p, &t, s.keys) }, nil
	case cryptodwire.KindSecQuery:
		var q cryptodwire.SecQuery
		if err := s.tokens.Open(key, request, &q); err != nil {
			return nil, err
		}
		return func(p *mpc.Party) error { return secQuery(ctx, p, &q) }, nil
	}
	return nil, fmt.Errorf("unknown request %d", kind)
}
