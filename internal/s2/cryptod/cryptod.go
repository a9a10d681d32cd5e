// Package cryptod is S2: the server that holds the mask key, and no data that it can read.
//
// It answers engines on the links that package cryptodwire describes. It runs
// only tokens that the proxy sealed, each once, and recomputes its shares of the
// pages that they name. Between queries it keeps only each link's stock of
// correlations, the nonces of recent tokens, and a cache of sealed rows for private
// fetches. All of that is safe to lose.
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
	"blindrank/internal/twoparty/partcache"
	"blindrank/keystore"
)

// maxWANLinks bounds the links that hold Ferret's state: those of four busy engines.
const maxWANLinks = 32

var (
	verdicts = promauto.NewCounterVec(prometheus.CounterOpts{
		Name: "blindrank_cryptod_tokens_total", Help: "Tokens that were accepted, and that were refused.",
	}, []string{"verdict"})
	acceptedTokens = verdicts.WithLabelValues("accepted")
	refusedTokens  = verdicts.WithLabelValues("refused")
)

type server struct {
	keys     *keystore.Cryptod
	tokens   token.Opener
	wanLinks atomic.Int32
	cache    *partcache.Cache
}

// Serve answers engines on listener until ctx ends. It has so many bytes for sealed rows.
func Serve(ctx context.Context, listener net.Listener, keys *keystore.Cryptod, cacheBytes int64) error {
	service.Listening(ctx, listener.Addr(), func(context.Context) error { return nil })
	s := &server{keys: keys, cache: partcache.New(cacheBytes)}
	defer s.cache.Clear()
	return transport.Serve(ctx, listener, cryptodwire.Protocol(keys.FromEngine), s.serveLink)
}

// serveLink answers one link's requests until one fails. Its first frame says what it is for.
func (s *server) serveLink(ctx context.Context, conn *transport.Conn) error {
	conn.FailAfter(cryptodwire.Stall)
	kind, payload, err := conn.Read()
	if err != nil {
		return err
	}
	if kind != cryptodwire.KindOpen {
		return s.serveFetches(ctx, conn, kind, payload)
	}
	var network cryptodwire.Network
	if err := codec.Decode(payload, &network); err != nil {
		return err
	}
	return s.serveTokens(ctx, conn, network)
}

// serveTokens makes a link's base OTs, and then runs its tokens.
func (s *server) serveTokens(ctx context.Context, conn *transport.Conn, network cryptodwire.Network) error {
	if network == cryptodwire.WAN {
		open := s.wanLinks.Add(1)
		defer s.wanLinks.Add(-1)
		if open > maxWANLinks {
			return refuse(conn, fmt.Errorf("%d wan links are open already", maxWANLinks), sqlerr.TooManyConnections, "Give fewer engines this cryptod.")
		}
	}
	if err := accept(conn); err != nil {
		return err
	}
	party, err := mpc.NewParty(network.Source(), mpc.S2, conn)
	if err != nil {
		return err
	}
	for {
		if err := s.serveRequest(ctx, conn, party); err != nil {
			return err
		}
	}
}

func accept(conn *transport.Conn) error {
	return conn.Write(cryptodwire.KindVerdict, &cryptodwire.Verdict{})
}

// refuse tells the engine why not, and returns that as an error, which ends the link.
func refuse(conn *transport.Conn, reason error, state, hint string) error {
	verdict := cryptodwire.Verdict{Refusal: reason.Error(), State: state, Hint: hint}
	return errors.Join(reason, conn.Write(cryptodwire.KindVerdict, &verdict))
}

func refuseToken(conn *transport.Conn, reason error) error {
	switch {
	case errors.Is(reason, token.ErrSpent): // an honest engine lost the first verdict
		return refuse(conn, reason, sqlerr.ConnectionFailure, "Try again.")
	case errors.Is(reason, token.ErrExpired):
		return refuse(conn, reason, sqlerr.InvalidAuthorization, "Set the clocks of the proxy and cryptod.")
	}
	return refuse(conn, reason, sqlerr.InvalidAuthorization, "Give all three daemons key files from one keygen or rotation.")
}

// awaitRequest waits for as long as the link is idle. If cryptod begins to stop
// meanwhile, it closes the link, and the engine can turn to another cryptod.
func awaitRequest(ctx context.Context, conn *transport.Conn) (transport.Kind, []byte, error) {
	conn.FailAfter(0)
	defer conn.FailAfter(cryptodwire.Stall)
	stop := context.AfterFunc(service.Stopping(ctx), conn.Close)
	defer stop()
	return conn.Read()
}
