package sidecar

import (
	"context"
	"errors"
	"testing"
	"time"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/schema"
)

func must[T any](value T, err error) func(*testing.T) T {
	return func(t *testing.T) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return value
	}
}

func TestSidecar(t *testing.T) {
	if testing.Short() {
		t.Skip("it needs PostgreSQL")
	}
	ctx := t.Context()
	server := must(Start(ctx, DefaultDir(), 2))(t)
	defer server.Close()
	conn := must(server.Connect(ctx, Owner, Owner, nil))(t)
	defer conn.Close()
	describe := func(t *testing.T, columns string) (*schema.Table, error) {
		must(0, conn.Exec(ctx, "DROP TABLE IF EXISTS t; CREATE TABLE t ("+columns+")"))(t)
		return conn.Table(ctx, must(JSON[uint32](ctx, conn, "SELECT 't'::regclass::oid"))(t))
	}
	must(0, conn.Exec(ctx, `CREATE DOMAIN plain AS integer; CREATE DOMAIN positive AS integer CHECK (VALUE > 0);
		CREATE DOMAIN future AS date CHECK (VALUE > current_date); CREATE DOMAIN due AS future; CREATE TYPE pair AS (a plain[], b text)`))(t)

	t.Run("what a stored row may fail", func(t *testing.T) {
		for columns, want := range map[string]struct {
			lapsing, fragile bool
			types            int
		}{
			"a integer CHECK (a > 0), b text[], c jsonb, d timestamptz": {},
			"a timestamptz CHECK (a > now())":                           {lapsing: true},
			"a text CHECK (a = current_user)":                           {lapsing: true},
			"a int2vector":                                              {fragile: true},
			"a pair":                                                    {types: 3},
			"a positive":                                                {fragile: true, types: 1},
			"a due":                                                     {lapsing: true, fragile: true, types: 2},
		} {
			got := must(describe(t, columns))(t)
			if got.Lapsing != want.lapsing || got.Fragile != want.fragile || len(got.Types) != want.types || got.Columns[0].Lapsing != (columns == "a due") {
				t.Errorf("%s: got %+v", columns, got)
			}
		}
	})

	t.Run("what cannot be honoured", func(t *testing.T) {
		for _, columns := range []string{"a regclass[]", "a tsvector UNIQUE", "a integer UNIQUE DEFERRABLE", "a box, EXCLUDE USING gist (a WITH &&)"} {
			if _, err := describe(t, columns); !sqlerr.Is(err, sqlerr.FeatureNotSupported) {
				t.Errorf("%s: got %v", columns, err)
			}
		}
	})

	t.Run("a cancelled statement leaves the session usable", func(t *testing.T) {
		cause := errors.New("no more patience")
		brief, cancel := context.WithTimeoutCause(ctx, 20*time.Millisecond, cause)
		defer cancel()
		if err := conn.Exec(brief, "SELECT pg_sleep(60)"); !errors.Is(err, cause) || must(JSON[int](ctx, conn, "SELECT 1"))(t) != 1 {
			t.Errorf("got %v", err)
		}
	})

	t.Run("dead rows are soon removed", func(t *testing.T) {
		must(0, conn.Exec(ctx, "CREATE TABLE passed (n integer)"))(t)
		must(0, conn.Exec(ctx, "BEGIN; INSERT INTO passed VALUES (1); ROLLBACK"))(t)
		must(0, server.paceVacuum())(t)
		deadline := time.Now().Add(longestRound / 2)
		for must(JSON[int](ctx, conn, "SELECT pg_relation_size('passed')"))(t) > 0 {
			if time.Now().After(deadline) {
				t.Fatal("the row is still there")
			}
			time.Sleep(50 * time.Millisecond)
		}
	})

	t.Run("an idle session's end is noticed", func(t *testing.T) {
		victim := must(server.Connect(ctx, Owner, Owner, map[string]string{"idle_session_timeout": "200"}))(t)
		defer victim.Close()
		died := make(chan struct{})
		defer victim.OnDeath(func() { close(died) })()
		<-died
		if err := victim.LastWords(); !sqlerr.Is(err, "57P05") {
			t.Errorf("got %v", err)
		}
	})
}
