package engine

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/prometheus/client_golang/prometheus"

	"blindrank/internal/platform/codec"
	"blindrank/internal/platform/service"
	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/platform/transport"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/token"
	"blindrank/internal/s1/cryptodpool"
	"blindrank/internal/s1/fetcher"
	"blindrank/internal/s1/pagecache"
	"blindrank/internal/s1/storage"
)

// rowsFrame is about how many bytes of rows go in one frame.
const rowsFrame = 256 << 10

// A session serves one link from the proxy.
type session struct {
	conn    *transport.Conn
	store   *storage.Session
	cryptod *cryptodpool.Pool
	fetcher *fetcher.Fetcher
	pages   *pagecache.Cache

	written map[token.ID]write // by table, in the open transaction

	unsent      enginewire.Rows
	unsentBytes int
}

type request struct {
	ctx     context.Context
	kind    transport.Kind
	payload []byte
	firm    bool // the transaction is lost without it
}

// A pipeline is requests that came together, or one alone.
type pipeline struct {
	requests []request
	cancel   context.CancelFunc
}

func (s *session) serve(ctx context.Context) error {
	ctx, hangUp := context.WithCancelCause(ctx)
	defer hangUp(nil)
	pipelines := make(chan pipeline)
	go func() { hangUp(s.listen(ctx, pipelines)) }()
	for {
		var stopping <-chan struct{}
		if !s.store.InTransaction() { // the proxy can then go on with another engine
			stopping = service.Stopping(ctx).Done()
		}
		select {
		case <-stopping:
			return nil
		case <-ctx.Done():
			if err := context.Cause(ctx); !errors.Is(err, context.Canceled) {
				return err
			}
			return nil
		case p := <-pipelines:
			if err := s.answer(p); err != nil {
				return err
			}
		}
	}
}

// listen reads on while a request runs, so that a Cancel or a hang-up stops it.
func (s *session) listen(ctx context.Context, pipelines chan<- pipeline) error {
	var p pipeline
	for {
		kind, payload, err := s.conn.Read()
		if err != nil {
			return err
		}
		if kind == enginewire.KindCancel {
			if p.cancel != nil {
				p.cancel()
			}
			continue
		}
		p, err = s.readPipeline(ctx, kind, payload)
		if err != nil {
			return err
		}
		select {
		case pipelines <- p:
		case <-ctx.Done():
			return nil
		}
	}
}

// readPipeline reads the rest of the pipeline that a frame begins.
func (s *session) readPipeline(link context.Context, kind transport.Kind, payload []byte) (pipeline, error) {
	requests := []request{{kind: kind, payload: payload}}
	var header enginewire.Pipeline
	if kind == enginewire.KindPipeline {
		if err := codec.Decode(payload, &header); err != nil {
			return pipeline{}, err
		}
		requests = nil
	}
	for range header.Requests {
		kind, payload, err := s.conn.Read()
		if err != nil {
			return pipeline{}, err
		}
		requests = append(requests, request{kind: kind, payload: payload})
	}
	ctx, cancel := context.WithCancel(link)
	for i := range requests {
		requests[i].ctx = ctx
		if i < header.Firm {
			requests[i].ctx = link
			requests[i].firm = true
		}
	}
	return pipeline{requests, cancel}, nil
}

// answer sends a pipeline's answers together.
func (s *session) answer(p pipeline) error {
	defer p.cancel()
	last := len(p.requests) - 1
	for i, r := range p.requests {
		var err error
		switch {
		case i == last:
			err = s.reply(r, s.conn.Write)
		case r.firm && slices.Contains(postponable, r.kind):
			err = s.postpone(r)
		default:
			err = s.reply(r, s.conn.Queue)
		}
		if err != nil {
			failure := describe(err)
			failures.WithLabelValues(failure.State).Inc()
			return s.conn.Write(enginewire.KindFailed, failure)
		}
	}
	return nil
}

var postponable = []transport.Kind{enginewire.KindTransaction, enginewire.KindAppend, enginewire.KindDelete}

// postpone has a request answered once storage has had it, with a later one.
func (s *session) postpone(r request) error {
	run := func() error {
		_, err := s.run(r)
		return err
	}
	return s.store.Postpone(r.ctx, run, func() error { return s.conn.Queue(enginewire.KindDone, nil) })
}

// reply answers a request, after any that were postponed.
func (s *session) reply(r request, send func(transport.Kind, codec.Message) error) error {
	if r.kind != enginewire.KindLookUp { // which can take them along
		if err := s.store.Flush(); err != nil {
			return err
		}
	}
	reply, err := s.run(r)
	if err != nil {
		return err
	}
	return send(enginewire.KindDone, reply)
}

// run handles a request, and queues the last of its rows.
func (s *session) run(r request) (codec.Message, error) {
	defer prometheus.NewTimer(requestSeconds).ObserveDuration()
	s.unsent, s.unsentBytes = nil, 0
	reply, err := s.handle(r)
	s.reportWrites()
	if err == nil && len(s.unsent) > 0 {
		err = s.conn.Queue(enginewire.KindRows, &s.unsent)
	}
	return reply, err
}

func (s *session) handle(r request) (codec.Message, error) {
	switch r.kind {
	case enginewire.KindRank:
		var rank enginewire.Rank
		if err := r.decode(&rank); err != nil {
			return nil, err
		}
		return s.rank(r.ctx, &rank)
	case enginewire.KindFetchDirect:
		return nil, apply(r, s.fetchDirect)
	case enginewire.KindFetchPrivate:
		return ask(r, s.fetchPrivate)
	case enginewire.KindSecQuery:
		return ask(r, s.secQuery)
	}
	return s.handleStorage(r)
}

func (r request) decode(m codec.Message) error {
	if err := codec.Decode(r.payload, m); err != nil {
		return sqlerr.New(sqlerr.ProtocolViolation, "Run one release of every daemon.", "request %d: %v", r.kind, err)
	}
	return nil
}

type message[M any] interface {
	*M
	codec.Message
}

// apply decodes a request's message and passes it to do.
func apply[M any, P message[M]](r request, do func(context.Context, P) error) error {
	m := P(new(M))
	if err := r.decode(m); err != nil {
		return err
	}
	return do(r.ctx, m)
}

// ask is apply for a request that has a reply.
func ask[M, R any, P message[M], Q message[R]](r request, do func(context.Context, P) (R, error)) (codec.Message, error) {
	reply := Q(new(R))
	return reply, apply(r, func(ctx context.Context, m P) (err error) {
		*reply, err = do(ctx, m)
		return err
	})
}

func (s *session) sendRow(row enginewire.Row) error {
	row.Sealed = bytes.Clone(row.Sealed)
	s.unsent = append(s.unsent, row)
	s.unsentBytes += len(row.Sealed)
	if s.unsentBytes >= rowsFrame {
		return s.flushRows()
	}
	return nil
}

func (s *session) flushRows() error {
	if len(s.unsent) == 0 {
		return nil
	}
	err := s.conn.Write(enginewire.KindRows, &s.unsent)
	s.unsent, s.unsentBytes = s.unsent[:0], 0
	return err
}

// describe words an error for the proxy's client.
func describe(err error) *enginewire.Failure {
	if failure, ok := errors.AsType[*enginewire.Failure](err); ok {
		return failure
	}
	outage := storage.Outage(err)
	switch e, _ := errors.AsType[*pgconn.PgError](err); {
	case errors.Is(err, context.Canceled):
		return &enginewire.Failure{State: sqlerr.ConnectionFailure, Message: "the engine gave up the request", Hint: "Try again."}
	case outage != nil:
		return &enginewire.Failure{State: outage.Code, Message: outage.Message, Hint: outage.Hint}
	case e.Routine != "" && !strings.HasPrefix(e.Code, "40"): // PostgreSQL's own, and no mere conflict
		return &enginewire.Failure{State: e.Code, Message: "storage: " + e.Message, Hint: e.Hint}
	default:
		return &enginewire.Failure{State: e.Code, Message: e.Message, Hint: e.Hint}
	}
}
