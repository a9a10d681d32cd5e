// Package cryptod is S2: the server that holds the mask key and no data.
package cryptod

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync/atomic"

	"github.com/rs/zerolog"

	"blindrank/internal/codec"
	"blindrank/internal/mpc"
	"blindrank/internal/s2"
	"blindrank/internal/token"
	"blindrank/internal/transport"
	"blindrank/keystore"
)

// maxWANLinks bounds the links that hold Ferret's state: those of four busy engines.
const maxWANLinks = 32

// Serve answers engines on listener until ctx ends.
func Serve(ctx context.Context, listener net.Listener, keys *keystore.Cryptod) error {
	zerolog.Ctx(ctx).Info().Stringer("address", listener.Addr()).Msg("ready")
	var wanLinks atomic.Int32
	return transport.Serve(ctx, listener, s2.Protocol(keys.CryptodLink), func(ctx context.Context, conn *transport.Conn) error {
		conn.FailAfter(s2.Stall)
		network, err := readNetwork(conn)
		if err != nil {
			return err
		}
		if network == s2.WAN {
			defer wanLinks.Add(-1)
			if wanLinks.Add(1) > maxWANLinks {
				return refuse(conn, fmt.Errorf("%d wan links are open already", maxWANLinks))
			}
		}
		if err := conn.Write(s2.KindVerdict, &s2.Verdict{}); err != nil {
			return err
		}
		party, err := mpc.NewPartyFrom(network.Source(), mpc.S2, conn)
		for err == nil {
			err = serveRequest(ctx, conn, party, keys)
		}
		return err
	})
}

func readNetwork(conn *transport.Conn) (network s2.Network, err error) {
	kind, payload, err := conn.Read()
	if err != nil {
		return network, err
	}
	if kind != s2.KindOpen {
		return network, fmt.Errorf("%w of kind %d", codec.ErrMalformed, kind)
	}
	err = codec.Decode(payload, &network)
	return network, err
}

func refuse(conn *transport.Conn, reason error) error {
	return errors.Join(reason, conn.Write(s2.KindVerdict, &s2.Verdict{Refusal: reason.Error()}))
}

func serveRequest(ctx context.Context, conn *transport.Conn, party *mpc.Party, keys *keystore.Cryptod) error {
	conn.FailAfter(0)
	kind, payload, err := conn.Read()
	if err != nil {
		return err
	}
	conn.FailAfter(s2.Stall)

	if kind == s2.KindFill {
		var step s2.Fill
		if err := codec.Decode(payload, &step); err != nil {
			return err
		}
		return party.Fill(mpc.Stock(step))
	}
	run, err := open(ctx, kind, payload, keys)
	if err != nil {
		return refuse(conn, err)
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
