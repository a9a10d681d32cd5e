package e2e

import (
	"errors"
	"fmt"
	"strings"
	"syscall"
	"testing"

	"github.com/jackc/pgx/v5"

	"blindrank/internal/platform/sqlerr"
)

func TestLimits(t *testing.T) {
	t.Parallel()
	s := newSite(t).complete(t, map[string][]string{
		"proxy":  {"--max-connections=6", "--max-statement=100000", "--max-message=1000000", "--max-k=64"},
		"engine": {"--max-queries=2", "--storage-connections=4"},
	})
	w := s.twin(t)
	w.same(t, numbers)
	w.noFallback(t)

	t.Run("statement and nesting", func(t *testing.T) {
		w.same(t, "SELECT length('"+strings.Repeat("x", 99_000)+"')")
		w.refused(t, sqlerr.ProgramLimitExceeded, "SELECT '"+strings.Repeat("x", 100_000)+"'")
		w.refused(t, sqlerr.StatementTooComplex, "SELECT "+strings.Repeat("(", 40_000)+"1"+strings.Repeat(")", 40_000))
	})
	t.Run("message", func(t *testing.T) {
		conn := connect(t, w.blindURL)
		must(conn.Exec(ctx, "SELECT length($1::bytea)", make([]byte, 999_000)))(t)
		_, err := conn.Exec(ctx, "SELECT length($1::bytea)", make([]byte, 8<<20))
		wantState(t, err, sqlerr.ProgramLimitExceeded)
	})
	t.Run("k", func(t *testing.T) {
		const beyond = "SELECT id FROM n ORDER BY b, id LIMIT 60 OFFSET 5"
		w.same(t, "SELECT id FROM n ORDER BY b, id LIMIT 64")
		if err := fails(w.blind, beyond); !sqlerr.Is(err, sqlerr.FeatureNotSupported) || !strings.Contains(err.Error(), "--max-k") {
			t.Errorf("got %v", err)
		}
		w.another(t).same(t, beyond)
	})
	t.Run("connections", func(t *testing.T) {
		var last *pgx.Conn
		for range 5 {
			last = connect(t, w.blindURL)
		}
		wantState(t, logIn(w.blindURL), sqlerr.TooManyConnections)
		wantState(t, cancelled(t, last, "SELECT pg_sleep(600)"), sqlerr.QueryCanceled) // a cancel needs no seat
		check(t, last.Close(ctx))
		check(t, logIn(w.blindURL))
	})
	t.Run("transactions", func(t *testing.T) {
		w.same(t, "CREATE TABLE counted (id serial)")
		var open []*twin
		for i := range 3 {
			open = append(open, w.another(t))
			open[i].same(t, "BEGIN; INSERT INTO counted DEFAULT VALUES")
		}
		w.refused(t, sqlerr.TooManyConnections, "INSERT INTO counted VALUES (0)")
		for _, other := range open { // which needs a connection for the sequence
			other.same(t, topNumbers, "COMMIT")
		}
	})
	t.Run("queries", func(t *testing.T) {
		check(t, syscall.Kill(s.first("cryptod").PID(), syscall.SIGSTOP))
		waiting := make(chan error)
		for range 2 {
			conn := connect(t, w.blindURL)
			go func() { waiting <- fails(conn, topNumbers) }()
		}
		eventually(t, func() error {
			if running := s.first("engine").metric(t, "blindrank_engine_queries"); running < 2 {
				return fmt.Errorf("%v queries are running", running)
			}
			return nil
		})
		w.refused(t, sqlerr.ConfigurationLimitExceeded, topNumbers)
		check(t, syscall.Kill(s.first("cryptod").PID(), syscall.SIGCONT))
		check(t, errors.Join(<-waiting, <-waiting))
	})
}
