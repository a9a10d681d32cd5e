// Package cryptod is S2: the server that holds the mask key and no data.
package cryptod

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"blindrank/internal/platform/codec"
	"blindrank/internal/platform/service"
	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/platform/transport"
	"blindrank/internal/protocol/cryptodwire"
	"blindrank/internal/protocol/token"
	"blindrank/internal/twoparty/mpc"
	"blindrank/keystore"
)

// maxWANLinks bounds the links that hold Ferret's state: those of four busy engines.
const maxWANLinks = 32

var (
	verdicts = promauto.NewCounterVec(prometheus.CounterOpts{
		Name: "blindrank_cryptod_tokens_total", Help: "Tokens that were accepted, and that were refused.",
	}, []string{"verdict"})
	accepted = map[bool]prometheus.Counter{true: verdicts.WithLabelValues("accepted"), false: verdicts.WithLabelValues("refused")}
)

type server struct {
	keys   *keystore.Cryptod
	tokens token.Opener
}

// Serve answers engines on listener until ctx ends.
func Serve(ctx context.Context, listener net.Listener, keys *keystore.Cryptod) error {
	service.Listening(ctx, listener.Addr(), func(context.Context) error { return nil })
	s := &server{keys: keys}
	var wanLinks atomic.Int32
	return transport.Serve(ctx, listener, cryptodwire.Protocol(keys.FromEngine), func(ctx context.Context, conn *transport.Conn) error {
		conn.FailAfter(cryptodwire.Stall)
		network, err := readNetwork(conn)
		if err != nil {
			return err
		}
		if network == cryptodwire.WAN {
			defer wanLinks.Add(-1)
			if wanLinks.Add(1) > maxWANLinks {
				return refuse(conn, fmt.Errorf("%d wan links are open already", maxWANLinks), sqlerr.TooManyConnections, "Give fewer engines this cryptod.")
			}
		}
		if err := conn.Write(cryptodwire.KindVerdict, &cryptodwire.Verdict{}); err != nil {
			return err
		}
		party, err := mpc.NewParty(network.Source(), mpc.S2, conn)
		for err == nil {
			err = s.serveRequest(ctx, conn, party)
		}
		return err
	})
}

func readNetwork(conn *transport.Conn) (network cryptodwire.Network, err error) {
	kind, payload, err := conn.Read()
	if err != nil {
		return network, err
	}
	if kind != cryptodwire.KindOpen {
		return network, fmt.Errorf("%w of kind %d", codec.ErrMalformed, kind)
	}
	err = codec.Decode(payload, &network)
	return network, err
}

func refuse(conn *transport.Conn, reason error, state, hint string) error {
	return errors.Join(reason, conn.Write(cryptodwire.KindVerdict, &cryptodwire.Verdict{Refusal: reason.Error(), State: state, Hint: hint}))
}

func (s *server) serveRequest(ctx context.Context, conn *transport.Conn, party *mpc.Party) error {
	conn.FailAfter(0)
	stop := context.AfterFunc(service.Stopping(ctx), conn.Close) // between queries, the engine can turn to another cryptod
	kind, payload, err := conn.Read()
	if stop(); err != nil {
		return err
	}
	conn.FailAfter(cryptodwire.Stall)

	if kind == cryptodwire.KindFill {
		var step cryptodwire.Fill
		if err := codec.Decode(payload, &step); err != nil {
			return err
		}
		return party.Fill(mpc.Stock(step))
	}
	run, err := s.open(ctx, kind, payload)
	accepted[err == nil].Inc()
	switch {
	case errors.Is(err, token.ErrSpent): // an honest engine lost the first verdict
		return refuse(conn, err, sqlerr.ConnectionFailure, "Try again.")
	case errors.Is(err, token.ErrExpired):
		return refuse(conn, err, sqlerr.InvalidAuthorization, "Set the clocks of the proxy and cryptod.")
	case err != nil:
		return refuse(conn, err, sqlerr.InvalidAuthorization, "Give all three daemons key files from one keygen or rotation.")
	}
	if err := conn.Write(cryptodwire.KindVerdict, &cryptodwire.Verdict{}); err != nil {
		return err
	}

	defer party.Finish()
	return run(party)
}

// open unseals a request, and returns S2's part in it.
func (s *server) open(ctx context.Context, kind transport.Kind, payload []byte) (run func(*mpc.Party) error, err error) {
	var request cryptodwire.Request
	if err := codec.Decode(payload, &request); err != nil {
		return nil, err
	}
	switch key := cryptodwire.KeyFor(kind, s.keys.Token, s.keys.Mask); kind {
	case cryptodwire.KindRank:
		t := new(token.Token)
		return func(p *mpc.Party) error { return rank(p, t, s.keys) }, s.tokens.Open(key, request, t)
	case cryptodwire.KindSecQuery:
		q := new(cryptodwire.SecQuery)
		return func(p *mpc.Party) error { return secQuery(ctx, p, q) }, s.tokens.Open(key, request, q)
	}
	return nil, fmt.Errorf("unknown request %d", kind)
}
