package engine

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net"
	"slices"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"

	"blindrank/internal/keys/keytest"
	"blindrank/internal/platform/codec"
	"blindrank/internal/platform/pgserver/pgtest"
	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/platform/transport"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/token"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestFailuresSayWhoFailed(t *testing.T) {
	fromPostgreSQL := func(code, message string) error {
		return fmt.Errorf("wrapped: %w", &pgconn.PgError{Code: code, Message: message, Routine: "some_function"})
	}
	for _, c := range []struct {
		err            error
		state, message string
	}{
		{context.Canceled, sqlerr.ConnectionFailure, "the engine gave up the request"},
		{io.EOF, sqlerr.ConnectionFailure, "the engine cannot reach storage: EOF"},
		{fromPostgreSQL("53100", "disk full"), "53100", "storage: disk full"},
		{fromPostgreSQL("40P01", "deadlock detected"), "40P01", "deadlock detected"},
		{sqlerr.New(sqlerr.DataCorrupted, "", "our own"), sqlerr.DataCorrupted, "our own"},
	} {
		if got := describe(c.err); got.State != c.state || got.Message != c.message {
			t.Errorf("%v became %s %q", c.err, got.State, got.Message)
		}
	}
}

// startEngine serves until the test ends, with a cryptod that never answers.
func startEngine(t *testing.T) *transport.Peers {
	url := pgtest.URL(t)
	keys := keytest.New(t)
	listen := func() net.Listener {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		check(t, err)
		t.Cleanup(func() { _ = listener.Close() })
		return listener
	}
	listener := listen()
	config := Config{Keys: keys.Engine, StorageURL: url, CryptodAddress: listen().Addr().String()}
	served := make(chan error, 1)
	go func() { served <- Serve(t.Context(), listener, config) }()
	t.Cleanup(func() { check(t, <-served) })
	engines, err := transport.NewPeers(listener.Addr().String(), enginewire.Protocol(keys.Proxy.ToEngine))
	check(t, err)
	return engines
}

// A link plays the proxy, a frame at a time.
type link struct {
	t *testing.T
	*transport.Conn
	frames []enginewire.Rows // of the last answer
}

func dial(t *testing.T, engines *transport.Peers) *link {
	conn, err := engines.Dial(t.Context())
	check(t, err)
	t.Cleanup(conn.Close)
	conn.FailAfter(transport.Silence)
	return &link{t: t, Conn: conn}
}

// answer reads an answer to its end, and returns its failure if it has one.
func (l *link) answer() error {
	l.frames = nil
	for {
		kind, payload, err := l.Read()
		check(l.t, err)
		switch kind {
		case enginewire.KindDone:
			return nil
		case enginewire.KindFailed:
			failure := new(enginewire.Failure)
			check(l.t, codec.Decode(payload, failure))
			return failure
		}
		var rows enginewire.Rows
		check(l.t, codec.Decode(payload, &rows))
		l.frames = append(l.frames, rows)
	}
}

func (l *link) call(kind transport.Kind, request codec.Message) error {
	check(l.t, l.Write(kind, request))
	return l.answer()
}

// newRun creates a table with a unique key, and returns a run for it that is not yet stored.
func (l *link) newRun(rows, rowSize int) *enginewire.Run {
	table := enginewire.Table{ID: token.RandomID(), UniqueKeys: enginewire.IDs{token.RandomID()}}
	check(l.t, l.call(enginewire.KindCreateTable, &table))
	run := &enginewire.Run{
		Header: enginewire.Header{Table: table.ID, Run: token.Run{ID: token.RandomID(), Rows: rows}},
		Tags:   []enginewire.Tags{{Key: table.UniqueKeys[0]}},
	}
	for i := range rows {
		run.Rows = append(run.Rows, bytes.Repeat([]byte{byte(i)}, rowSize))
		run.Tags[0].Tags = append(run.Tags[0].Tags, token.RandomID())
	}
	return run
}

func TestServe(t *testing.T) {
	engines := startEngine(t)

	t.Run("a bad request leaves the link usable", func(t *testing.T) {
		l := dial(t, engines)
		const unknown transport.Kind = 255
		for _, kind := range []transport.Kind{unknown, enginewire.KindAppend, enginewire.KindRank} {
			if err := l.call(kind, nil); !sqlerr.Is(err, sqlerr.ProtocolViolation) {
				t.Errorf("an empty request of kind %d gave %v", kind, err)
			}
		}
		check(t, l.call(enginewire.KindAppend, l.newRun(1, 64)))
	})

	t.Run("many rows come in several frames", func(t *testing.T) {
		l := dial(t, engines)
		run := l.newRun(250, rowsFrame/100)
		check(t, l.call(enginewire.KindAppend, run))
		check(t, l.call(enginewire.KindReadRuns, &enginewire.Read{Table: run.Table, Runs: []token.Run{run.Run}}))
		same := slices.EqualFunc(slices.Concat(l.frames...), run.Rows, func(got enginewire.Row, want []byte) bool { return bytes.Equal(got.Sealed, want) })
		if len(l.frames) != 3 || !same {
			t.Errorf("there are %d frames; they have the rows that were stored: %t", len(l.frames), same)
		}
	})

	t.Run("a cancel ends a wait, and a hang-up a transaction", func(t *testing.T) {
		first, second := dial(t, engines), dial(t, engines)
		run := first.newRun(1, 64)
		for _, l := range []*link{first, second} {
			check(t, l.call(enginewire.KindTransaction, &enginewire.Transaction{Step: enginewire.Begin}))
		}
		check(t, first.call(enginewire.KindAppend, run))

		check(t, second.Write(enginewire.KindAppend, run)) // it waits for the first's unique key
		check(t, second.Write(enginewire.KindCancel, nil))
		if err := second.answer(); err == nil || sqlerr.Is(err, sqlerr.UniqueViolation) {
			t.Fatalf("the cancelled request gave %v", err)
		}
		first.Close()
		second.Close()
		check(t, dial(t, engines).call(enginewire.KindAppend, run))
	})
}
