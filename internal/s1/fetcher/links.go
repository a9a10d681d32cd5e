package fetcher

import (
	"context"
	"errors"
	"sync"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"blindrank/internal/platform/codec"
	"blindrank/internal/platform/transport"
	"blindrank/internal/protocol/cryptodwire"
)

// maxLinks bounds the passes that run at once, and so their memory in both servers.
const maxLinks = 8

var linkBytes = promauto.NewCounter(prometheus.CounterOpts{
	Name: "blindrank_engine_fetch_bytes_total", Help: "Traffic with cryptod for private fetches, and to fill its cache.",
})

// errStale is an idle link that cryptod had closed: it restarted, say.
var errStale = errors.New("stale link")

// links are the connections to cryptod that fetches use. The one used last is used
// next, so that fetches keep to a cryptod whose cache is warm.
type links struct {
	cryptods *transport.Peers
	turns    chan struct{} // holds a value for each link in use

	mutex sync.Mutex
	idle  []*link
}

type link struct {
	cryptods *transport.Peers
	conn     *transport.Conn
	reused   bool
}

func newLinks(cryptods *transport.Peers) *links {
	return &links{cryptods: cryptods, turns: make(chan struct{}, maxLinks)}
}

func (ls *links) close() {
	for l := ls.pop(); l != nil; l = ls.pop() {
		l.conn.Close()
	}
}

// use gives work a link to itself, once one is free. It starts again if the link was stale.
func (ls *links) use(ctx context.Context, work func(*link) error) error {
	select {
	case ls.turns <- struct{}{}:
		defer func() { <-ls.turns }()
	case <-ctx.Done():
		return ctx.Err()
	}
	for {
		err := ls.attempt(ctx, work)
		if err != nil && ctx.Err() != nil {
			return ctx.Err()
		}
		if !errors.Is(err, errStale) {
			return err
		}
	}
}

// attempt closes its link if work fails or is cancelled, as the ends may be out of step.
func (ls *links) attempt(ctx context.Context, work func(*link) error) error {
	l := ls.pop()
	if l == nil {
		conn, err := ls.cryptods.Dial(ctx)
		if err != nil {
			return ls.cryptods.Describe(err)
		}
		conn.FailAfter(cryptodwire.Stall)
		l = &link{cryptods: ls.cryptods, conn: conn}
	}
	sound, before := false, l.conn.Bytes()
	defer func() { // also if work panics
		linkBytes.Add(float64(l.conn.Bytes() - before))
		if sound {
			ls.push(l)
		} else {
			l.conn.Close()
		}
	}()
	stop := context.AfterFunc(ctx, l.conn.Close)
	err := work(l)
	stillOpen := stop()
	sound = stillOpen && err == nil
	return err
}

func (ls *links) pop() *link {
	ls.mutex.Lock()
	defer ls.mutex.Unlock()
	if len(ls.idle) == 0 {
		return nil
	}
	l := ls.idle[len(ls.idle)-1]
	ls.idle = ls.idle[:len(ls.idle)-1]
	return l
}

func (ls *links) push(l *link) {
	ls.mutex.Lock()
	defer ls.mutex.Unlock()
	l.reused = true
	ls.idle = append(ls.idle, l)
}

// start sends a request that names so many parts, and learns which of them S2 lacks.
func (l *link) start(kind transport.Kind, request codec.Message, parts int) (missing cryptodwire.Missing, err error) {
	err = l.conn.Write(kind, request)
	if err == nil {
		err = cryptodwire.Expect(l.conn, cryptodwire.KindMissing, &missing)
	}
	switch {
	case l.reused && transport.HungUp(err):
		return nil, errStale
	case err == nil && len(missing) != parts:
		err = codec.ErrMalformed
	}
	return missing, l.describe(err)
}

func (l *link) write(kind transport.Kind, m codec.Message) error {
	return l.describe(l.conn.Write(kind, m))
}

func (l *link) expect(kind transport.Kind, m codec.Message) error {
	return l.describe(cryptodwire.Expect(l.conn, kind, m))
}

// describe words a failure of the link for a client. A refusal is so worded already.
func (l *link) describe(err error) error {
	_, refused := errors.AsType[*pgconn.PgError](err)
	if err == nil || refused {
		return err
	}
	return l.cryptods.Describe(err)
}
