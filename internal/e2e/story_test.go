package e2e

import (
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"blindrank/internal/platform/sqlerr"
)

// A story is statements from several sessions, one a line, which must get the same
// answers from the proxy as from PostgreSQL. A line is one of these:
//
//	a: SQL   session a runs SQL
//	b& SQL   b sends SQL, and must then be waiting for a lock
//	b<       b gets its answer
type story struct {
	url      string
	sessions map[byte]*pgx.Conn
	pending  map[byte]chan answer
	watcher  *pgx.Conn
}

const storyPatience = 30 * time.Second

// tell runs a story on both sides.
func (w *twin) tell(t *testing.T, lines string) {
	t.Helper()
	var sides [2]story
	for i, url := range []string{w.plainURL, w.blindURL} {
		sides[i] = story{url: url, sessions: map[byte]*pgx.Conn{}, pending: map[byte]chan answer{}, watcher: connect(t, url)}
		defer sides[i].close()
	}
	for line := range strings.Lines(lines) {
		line = strings.TrimSpace(line)
		if line == "" || strings.HasPrefix(line, "--") {
			continue
		}
		want := sides[0].step(t, "PostgreSQL", line)
		if strings.HasPrefix(want.Error, sqlerr.SyntaxError) || strings.HasPrefix(want.Error, sqlerr.UndefinedTable) {
			t.Fatalf("%s: the story is wrong: %s", line, want.Error)
		}
		equal(t, line, sides[1].step(t, "the proxy", line), want)
	}
}

func (s *story) close() {
	_ = s.watcher.Close(ctx)
	for name, conn := range s.sessions {
		if len(s.pending[name]) > 0 || s.pending[name] == nil {
			_ = conn.Close(ctx)
		} else {
			_ = conn.PgConn().Conn().Close()
			<-s.pending[name]
		}
	}
}

// step returns a line's answer. Of an error it keeps only the SQLSTATE and the constraint.
func (s *story) step(t *testing.T, side, line string) answer {
	t.Helper()
	name, verb, sql := line[0], line[1], line[2:]
	if s.sessions[name] == nil {
		s.sessions[name] = must(pgx.Connect(ctx, s.url))(t)
	}
	conn := s.sessions[name]
	if verb != '<' {
		answered := make(chan answer, 1)
		s.pending[name] = answered
		go func() { answered <- simple(conn, sql) }()
	}
	for deadline := time.Now().Add(storyPatience); time.Now().Before(deadline); {
		select {
		case a := <-s.pending[name]:
			delete(s.pending, name)
			if verb == '&' {
				t.Fatalf("%s: on %s it did not wait, but gave %+v", line, side, a)
			}
			if a.Error != "" {
				a.Error = a.Error[:5] + a.Error[strings.LastIndex(a.Error, "|"):]
			}
			return a
		case <-time.After(5 * time.Millisecond):
			if verb == '&' && s.waiting(t, conn) {
				return answer{}
			}
		}
	}
	t.Fatalf("%s: on %s there is no answer", line, side)
	return answer{}
}

func (s *story) waiting(t *testing.T, conn *pgx.Conn) (waiting bool) {
	check(t, s.watcher.QueryRow(ctx, "SELECT cardinality(pg_blocking_pids($1)) > 0", int32(conn.PgConn().PID())).Scan(&waiting))
	return waiting
}

// stories runs each in a database of its own, after a set-up.
func stories(t *testing.T, setUp string, all map[string]string) {
	for _, name := range slices.Sorted(maps.Keys(all)) {
		t.Run(name, func(t *testing.T) {
			w := newTwin(t)
			w.same(t, setUp)
			w.tell(t, all[name])
		})
	}
}
