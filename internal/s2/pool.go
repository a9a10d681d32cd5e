package s2

import (
	"context"
	"errors"
	"fmt"

	"blindrank/internal/codec"
	"blindrank/internal/mpc"
	"blindrank/internal/sqlerr"
	"blindrank/internal/transport"
)

const maxIdleLinks = 16

// A Pool keeps links to cryptod between queries, as each starts with base OTs.
// It is safe for concurrent use.
type Pool struct {
	address  string
	protocol transport.Protocol
	idle     chan *link
}

type link struct {
	conn  *transport.Conn
	party *mpc.Party
}

// NewPool returns a pool of links to the cryptod at address.
func NewPool(address string, key [32]byte) *Pool {
	return &Pool{address: address, protocol: Protocol(key), idle: make(chan *link, maxIdleLinks)}
}

// Close drops the idle links.
func (p *Pool) Close() {
	for l := p.takeIdle(); l != nil; l = p.takeIdle() {
		l.conn.Close()
	}
}

func (p *Pool) takeIdle() *link {
	select {
	case l := <-p.idle:
		return l
	default:
		return nil
	}
}

// Cost is what a query took on its link, the link's set-up aside.
type Cost struct {
	mpc.Cost
	Bytes int64
}

// errStale is an idle link that cryptod had closed: it restarted, say.
var errStale = errors.New("stale link")

// Run hands S2 a request, and calls compute to play S1's part in it.
func (p *Pool) Run(ctx context.Context, kind transport.Kind, request Request, compute func(*mpc.Party) error) (Cost, error) {
	for {
		l := p.takeIdle()
		if l == nil {
			conn, err := transport.Dial(ctx, p.address, p.protocol)
			if err != nil {
				return Cost{}, unreachable(err)
			}
			conn.FailAfter(Stall)
			l = &link{conn: conn}
		}
		stop := context.AfterFunc(ctx, l.conn.Close)
		cost, err := l.run(kind, request, compute)
		if stop() && err == nil {
			p.keep(l)
			return cost, nil
		}
		l.conn.Close()
		if !errors.Is(err, errStale) {
			return cost, err
		}
		if ctx.Err() != nil {
			return cost, ctx.Err()
		}
	}
}

func (p *Pool) keep(l *link) {
	select {
	case p.idle <- l:
	default:
		l.conn.Close()
	}
}

func (l *link) run(kind transport.Kind, request Request, compute func(*mpc.Party) error) (cost Cost, err error) {
	reused := l.party != nil
	if !reused {
		if l.party, err = mpc.NewParty(mpc.S1, l.conn); err != nil {
			return cost, unreachable(err)
		}
	}
	before := l.conn.Bytes()
	switch verdict, err := l.ask(kind, request); {
	case reused && transport.HungUp(err):
		return cost, errStale
	case err != nil:
		return cost, unreachable(err)
	case verdict.Refusal != "":
		return cost, sqlerr.New(sqlerr.InvalidAuthorization, "Give all three daemons key files from one keygen.",
			"cryptod refused the query: %s", verdict.Refusal)
	}
	if err = compute(l.party); l.party.Err() != nil {
		return cost, unreachable(l.party.Err())
	}
	return Cost{Cost: l.party.Finish(), Bytes: l.conn.Bytes() - before}, err
}

func (l *link) ask(kind transport.Kind, request Request) (verdict Verdict, err error) {
	if err := l.conn.Write(kind, &request); err != nil {
		return verdict, err
	}
	kind, payload, err := l.conn.Read()
	if err != nil {
		return verdict, err
	}
	if kind != KindVerdict {
		return verdict, fmt.Errorf("%w of kind %d", codec.ErrMalformed, kind)
	}
	err = codec.Decode(payload, &verdict)
	return verdict, err
}

func unreachable(err error) error {
	return sqlerr.New(sqlerr.ConnectionFailure, "Check that blindrank-cryptod is running, then try again.",
		"the engine lost its link to cryptod: %v", err)
}
