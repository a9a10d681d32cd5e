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
	return transport.Serve(ctx, listener, s2.Protocol(keys.CryptodLink), func(_ context.Context, conn *transport.Conn) error {
		conn.FailAfter(s2.Stall)
		party, err := mpc.NewParty(mpc.S2, conn)
		for err == nil {
			err = serveQuery(conn, party, keys)
		}
		return err
	})
}

func serveQuery(conn *transport.Conn, party *mpc.Party, keys *keystore.Cryptod) error {
	conn.FailAfter(0)
	kind, payload, err := conn.Read()
	if err != nil {
		return err
	}
	conn.FailAfter(s2.Stall)

	var request s2.Request
	var t token.Token
	if kind != s2.KindRank {
		err = fmt.Errorf("unknown request %d", kind)
	} else if err = codec.Decode(payload, &request); err == nil {
		err = token.Open(keys.Token, request, &t)
	}
	if err != nil {
		return errors.Join(err, conn.Write(s2.KindVerdict, &s2.Verdict{Refusal: err.Error()}))
	}
	if err := conn.Write(s2.KindVerdict, &s2.Verdict{}); err != nil {
		return err
	}

	defer party.Finish()
	return rank(party, &t, keys)
}
