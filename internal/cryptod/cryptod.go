// Package cryptod is S2: the server that holds the mask key and no data.
package cryptod

import (
	"context"
	"errors"
	"fmt"
	"net"

	"github.com/rs/zerolog"

	"blindrank/internal/codec"
	"blindrank/internal/mpc"
	"blindrank/internal/s2"
	"blindrank/internal/token"
	"blindrank/internal/transport"
	"blindrank/keystore"
)

// Serve answers engines on listener until ctx ends.
func Serve(ctx context.Context, listener net.Listener, keys *keystore.Cryptod) error {
	zerolog.Ctx(ctx).Info().Stringer("address", listener.Addr()).Msg("ready")
	return transport.Serve(ctx, listener, s2.Protocol(keys.CryptodLink), func(ctx context.Context, conn *transport.Conn) error {
		conn.FailAfter(s2.Stall)
		party, err := mpc.NewParty(mpc.S2, conn)
		for err == nil {
			err = serveQuery(ctx, conn, party, keys)
		}
		return err
	})
}

func serveQuery(ctx context.Context, conn *transport.Conn, party *mpc.Party, keys *keystore.Cryptod) error {
	conn.FailAfter(0)
	kind, payload, err := conn.Read()
	if err != nil {
		return err
	}
	conn.FailAfter(s2.Stall)

	run, err := open(ctx, kind, payload, keys)
	if err != nil {
		return errors.Join(err, conn.Write(s2.KindVerdict, &s2.Verdict{Refusal: err.Error()}))
	}
	if err := conn.Write(s2.KindVerdict, &s2.Verdict{}); err != nil {
		return err
	}

	defer party.Finish()
	return run(party)
}

// open unseals a request, and returns S2's part in it.
func open(ctx context.Context, kind transport.Kind, payload []byte, keys *keystore.Cryptod) (run func(*mpc.Party) error, err error) {
	var request s2.Request
	if err := codec.Decode(payload, &request); err != nil {
		return nil, err
	}
	switch kind {
	case s2.KindRank:
		t := new(token.Token)
		return func(p *mpc.Party) error { return rank(p, t, keys) }, token.Open(keys.Token, request, t)
	case s2.KindSecQuery:
		q := new(s2.SecQuery)
		return func(p *mpc.Party) error { return secQuery(ctx, p, q) }, token.Open(s2.KeyFor(kind, keys.Token), request, q)
	}
	return nil, fmt.Errorf("unknown request %d", kind)
}
