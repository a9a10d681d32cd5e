// Package cryptodpool is S1's end of its links to cryptod, whose messages are in
// package cryptodwire.
//
// The pool is the links. Each starts with base OTs, so they stay open between
// queries. A query has one to itself, and closes it if it fails or is cancelled,
// as the two ends may then be out of step.
//
// The stock is transfers made ahead of time. While no query runs and the engine
// has no other long work, the pool fills one link's stock in short steps. The next
// query waits for the step under way, and takes that link.
package cryptodpool

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/platform/transport"
	"blindrank/internal/protocol/cryptodwire"
	"blindrank/internal/twoparty/mpc"
)

const (
	// A query runs on a link of its own, and waits if there is none. On a WAN each
	// holds Ferret's state, 35 MiB.
	maxLANLinks, maxWANLinks = 16, 8
	// idlePause lets an answer go out before filling starts. It is short, as the gaps
	// between back-to-back queries are a few round trips to the proxy.
	idlePause = 2 * time.Millisecond
	// recentQueries is how many queries' needs size the stock.
	recentQueries = 8
)

// Options say how an engine uses its links.
type Options struct {
	Network cryptodwire.Network
	// NoPool keeps no stock, so that every query makes its own transfers. The
	// links are kept all the same.
	NoPool bool
}

// A Pool keeps links to cryptod between queries. It stocks one of them with as many
// transfers as the largest recent query used. It is safe for concurrent use.
type Pool struct {
	cryptods   *transport.Peers
	maxQueries int
	options    Options
	turns      chan struct{} // holds a value for each running query
	pause      *time.Timer   // starts fill

	mutex   sync.Mutex
	idle    []*link
	stocked *link         // the one that is filled, and that queries prefer
	filled  chan struct{} // while fill has that link, closed when it is done
	queries int           // running or waiting
	recent  []mpc.Stock   // what the last few queries used
	closed  bool
}

// New returns a pool of links to some cryptods, for that many queries at once.
func New(cryptods *transport.Peers, options Options, maxQueries int) *Pool {
	p := &Pool{cryptods: cryptods, options: options, maxQueries: maxQueries, turns: make(chan struct{}, maxLANLinks)}
	if options.Network == cryptodwire.WAN {
		p.turns = make(chan struct{}, maxWANLinks)
	}
	p.pause = time.AfterFunc(time.Hour, p.fill)
	p.pause.Stop() // until a query has run
	return p
}

// Close drops the links. No query may be running.
func (p *Pool) Close() {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	p.pause.Stop()
	for _, l := range append(p.idle, p.stocked) {
		if l != nil {
			l.conn.Close()
		}
	}
	p.idle, p.stocked, p.closed = nil, nil, true
}

// Ping checks that some cryptod takes a link.
func (p *Pool) Ping(ctx context.Context) error {
	conn, err := p.cryptods.Dial(ctx)
	if err != nil {
		return p.cryptods.Describe(err)
	}
	conn.Close()
	return nil
}

// Cost is what a query took on its link, the link's set-up aside.
type Cost = mpc.Cost

// Run hands S2 a request, and calls compute to play S1's part in it.
func (p *Pool) Run(ctx context.Context, kind transport.Kind, request cryptodwire.Request, compute func(*mpc.Party) error) (cost Cost, err error) {
	filled, err := p.enter()
	if err != nil {
		return cost, err
	}
	defer p.leave()
	defer func() { p.note(cost) }()
	if filled != nil {
		select {
		case <-filled:
		case <-ctx.Done():
			return cost, ctx.Err()
		}
	}
	select {
	case p.turns <- struct{}{}:
		defer func() { <-p.turns }()
	case <-ctx.Done():
		return cost, ctx.Err()
	}
	for {
		cost, err = p.attempt(ctx, kind, request, compute)
		if !errors.Is(err, errStale) {
			return cost, err
		}
		if ctx.Err() != nil {
			return cost, ctx.Err()
		}
	}
}

// attempt runs a query on an idle link, or else on a new one.
func (p *Pool) attempt(ctx context.Context, kind transport.Kind, request cryptodwire.Request, compute func(*mpc.Party) error) (Cost, error) {
	l := p.takeIdle()
	if l == nil {
		conn, err := p.cryptods.Dial(ctx)
		if err != nil {
			return Cost{}, p.cryptods.Describe(err)
		}
		conn.FailAfter(cryptodwire.Stall)
		l = &link{cryptods: p.cryptods, conn: conn}
	}
	sound := false // also if compute panics
	defer func() { p.release(l, sound) }()
	stop := context.AfterFunc(ctx, l.conn.Close)
	cost, err := l.run(p.options.Network, kind, request, compute)
	stillOpen := stop()
	sound = stillOpen && err == nil
	return cost, err
}

// enter stops the filling, and returns what to wait for if a step is under way.
func (p *Pool) enter() (<-chan struct{}, error) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	if p.queries >= p.maxQueries {
		return nil, sqlerr.New(sqlerr.ConfigurationLimitExceeded, "Try again, or raise the engine's --max-queries.",
			"the engine has %d queries in hand already", p.queries)
	}
	p.queries++
	runningQueries.Inc()
	return p.filled, nil
}

// leave undoes enter.
func (p *Pool) leave() {
	runningQueries.Dec()
	p.mutex.Lock()
	defer p.mutex.Unlock()
	p.queries--
	p.fillSoon()
}

// note remembers what a query used, which sizes the stock.
func (p *Pool) note(cost Cost) {
	serverBytes.Add(float64(cost.Bytes))
	p.mutex.Lock()
	defer p.mutex.Unlock()
	p.recent = append(p.recent, cost.Used)
	if len(p.recent) > recentQueries {
		p.recent = p.recent[1:]
	}
}

// Hold counts other work with cryptod as a query, until release is called. Like any
// query, it stops the filling, which would take both servers' processors.
func (p *Pool) Hold() (release func(), err error) {
	if _, err := p.enter(); err != nil {
		return nil, err
	}
	return p.leave, nil
}

// fillSoon sets the timer that starts fill. The caller holds the mutex.
func (p *Pool) fillSoon() {
	if p.queries == 0 && !p.options.NoPool {
		p.pause.Reset(idlePause)
	}
}

func (p *Pool) takeIdle() *link {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	return p.popIdle()
}

// popIdle takes the stocked link if it is idle, or else any other. The caller
// holds the mutex.
func (p *Pool) popIdle() *link {
	if len(p.idle) == 0 {
		return nil
	}
	i := max(0, slices.Index(p.idle, p.stocked))
	l := p.idle[i]
	p.idle = slices.Delete(p.idle, i, i+1)
	return l
}

// release keeps a link that is still in step with cryptod.
func (p *Pool) release(l *link, sound bool) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	if sound && !p.closed {
		p.idle = append(p.idle, l)
		return
	}
	l.conn.Close()
	if l == p.stocked {
		p.stocked = nil
	}
}

// fill stocks a link in short steps, until it is full or a query comes.
func (p *Pool) fill() {
	l, want := p.startFilling()
	if l == nil {
		return
	}
	full, err := p.fillWhileQuiet(l, want)
	p.release(l, err == nil) // the next query reports a cryptod that stays away

	p.mutex.Lock()
	defer p.mutex.Unlock()
	close(p.filled)
	p.filled = nil
	if !full && err == nil { // what stopped it may be over already
		p.fillSoon()
	}
}

func (p *Pool) fillWhileQuiet(l *link, want mpc.Stock) (full bool, err error) {
	for err == nil && !full && p.quiet() {
		full, err = l.fill(want)
	}
	return full, err
}

// startFilling takes the link to fill, or returns nil if this is no time to fill.
func (p *Pool) startFilling() (l *link, want mpc.Stock) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	if p.queries > 0 || p.filled != nil || len(p.idle) == 0 {
		return nil, want
	}
	for _, used := range p.recent {
		want = want.Max(used)
	}
	p.stocked = p.popIdle()
	p.filled = make(chan struct{})
	return p.stocked, want
}

func (p *Pool) quiet() bool {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	return p.queries == 0
}
