package e2e

import (
	"encoding/json"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgproto3"

	"blindrank/internal/platform/sqlerr"
)

type messages = []pgproto3.FrontendMessage

// converse sends messages, and returns the answers up to the nth of type last.
func converse[Last pgproto3.BackendMessage](t *testing.T, conn *pgx.Conn, n int, sent messages) (answers []string) {
	t.Helper()
	frontend := conn.PgConn().Frontend()
	for _, m := range sent {
		frontend.Send(m)
	}
	check(t, frontend.Flush())
	check(t, conn.PgConn().Conn().SetReadDeadline(time.Now().Add(time.Minute)))
	for n > 0 {
		m := must(frontend.Receive())(t)
		if _, last := m.(Last); last {
			n--
		}
		switch m := m.(type) {
		case *pgproto3.ErrorResponse:
			answers = append(answers, fmt.Sprint("error ", m.Code, " at ", m.Position))
			continue
		case *pgproto3.RowDescription:
			for i := range m.Fields {
				m.Fields[i].TableOID = 0
			}
		}
		answers = append(answers, string(must(json.Marshal(m))(t)))
	}
	return answers
}

// sameWire requires the same answers from both sides, message for message.
func (w *twin) sameWire(t *testing.T, readies int, sent ...pgproto3.FrontendMessage) {
	t.Helper()
	got := converse[*pgproto3.ReadyForQuery](t, w.blind, readies, sent)
	if want := converse[*pgproto3.ReadyForQuery](t, w.plain, readies, sent); !slices.Equal(got, want) {
		t.Fatalf("\n got: %v\nwant: %v", got, want)
	}
}

func bindText(statement string, args ...string) *pgproto3.Bind {
	bind := &pgproto3.Bind{PreparedStatement: statement}
	for _, arg := range args {
		bind.Parameters = append(bind.Parameters, []byte(arg))
	}
	return bind
}

func TestWireProtocol(t *testing.T) {
	w := newTwin(t)
	w.same(t, numbers)
	run, sync := &pgproto3.Execute{}, &pgproto3.Sync{}
	parse := func(name, sql string) *pgproto3.Parse { return &pgproto3.Parse{Name: name, Query: sql} }

	t.Run("a batch commits or fails together", func(t *testing.T) {
		w.sameWire(t, 2, parse("add", "INSERT INTO n (id, b) VALUES ($1, 0)"),
			bindText("add", "401"), run, bindText("add", "402"), run, sync,
			bindText("add", "403"), run, bindText("add", "401"), run, bindText("add", "404"), run, sync)
		w.same(t, "SELECT id FROM n ORDER BY id DESC LIMIT 4")
	})
	t.Run("Flush answers without Sync", func(t *testing.T) {
		sent := messages{parse("", "SELECT * FROM n ORDER BY a LIMIT $1"), &pgproto3.Describe{ObjectType: 'S'}, &pgproto3.Flush{}}
		got, want := converse[*pgproto3.RowDescription](t, w.blind, 1, sent), converse[*pgproto3.RowDescription](t, w.plain, 1, sent)
		if !slices.Equal(got, want) {
			t.Errorf("\n got: %v\nwant: %v", got, want)
		}
		w.sameWire(t, 1, sync)
	})
	t.Run("errors queue behind answers and skip to Sync", func(t *testing.T) {
		w.sameWire(t, 2, parse("", "SELECT 1"), bindText(""), run, parse("", "SELECT é FROM FROM"), bindText(""), run, sync,
			bindText("missing"), run, sync)
		w.sameWire(t, 3, parse("add", "SELECT 1"), sync, bindText("add"), sync, parse("", "SELECT 1; SELECT 2"), sync)
		w.sameWire(t, 1, &pgproto3.Query{String: "SELECT 'é'; SELECT nothing FROM n"})
	})
	t.Run("COPY ignores Sync until it is done", func(t *testing.T) {
		w.sameWire(t, 1, parse("", "COPY n (id, b) FROM STDIN"), bindText(""), run, sync,
			&pgproto3.CopyData{Data: []byte("500\t1\n50")}, &pgproto3.CopyData{Data: []byte("1\t2\n")}, &pgproto3.CopyDone{}, sync)
		w.sameWire(t, 1, &pgproto3.Query{String: "COPY n (id, b) FROM STDIN"},
			&pgproto3.CopyData{Data: []byte("502\t1\n")}, &pgproto3.CopyFail{Message: "changed my mind"})
		w.same(t, "SELECT id FROM n ORDER BY id DESC LIMIT 4")
	})
	t.Run("a row limit suspends the portal", func(t *testing.T) {
		two := &pgproto3.Execute{MaxRows: 2}
		w.sameWire(t, 1, parse("", "SELECT id FROM n ORDER BY a, id LIMIT 4"), bindText(""), two, two, two, two, sync)
		w.sameWire(t, 2, parse("", "SELECT id FROM n ORDER BY id"), bindText(""), two, two, run, sync, two, sync)
		w.sameWire(t, 1, parse("", "INSERT INTO n (id, b) VALUES (600, 0)"), bindText(""), &pgproto3.Execute{MaxRows: 1}, sync)
	})
	t.Run("formats are chosen at Bind", func(t *testing.T) {
		w.sameWire(t, 1, &pgproto3.Parse{Name: "top", Query: "SELECT id, a, $2::text FROM n ORDER BY $1 * a, id LIMIT 3", ParameterOIDs: []uint32{21}},
			&pgproto3.Bind{PreparedStatement: "top", ParameterFormatCodes: []int16{1, 0}, Parameters: [][]byte{{0xff, 0xfe}, nil}, ResultFormatCodes: []int16{1, 0, 1}},
			&pgproto3.Describe{ObjectType: 'P'}, run, sync)
	})
	t.Run("DEALLOCATE and DISCARD reach prepared statements", func(t *testing.T) {
		w.sameWire(t, 4, &pgproto3.Query{String: "DEALLOCATE top"}, bindText("top"), sync, &pgproto3.Query{String: "DISCARD ALL"}, bindText("add", "1"), sync)
	})
	t.Run("settings are reported", func(t *testing.T) {
		w.same(t, "SET application_name = 'x'", "SHOW application_name", "SELECT version()")
		if got := w.blind.PgConn().ParameterStatus("application_name"); got != "x" {
			t.Errorf("application_name is reported as %q", got)
		}
		w.sameWire(t, 2, &pgproto3.Query{String: " ; -- nothing"}, parse("", ""), bindText(""), run, sync)
	})
}

func TestEveryQueryMode(t *testing.T) {
	w := newTwin(t)
	w.same(t, numbers)
	w.noFallback(t)
	for _, mode := range []pgx.QueryExecMode{
		pgx.QueryExecModeCacheStatement, pgx.QueryExecModeCacheDescribe, pgx.QueryExecModeDescribeExec, pgx.QueryExecModeExec,
	} {
		var ids [2][]int
		for i, conn := range []*pgx.Conn{w.blind, w.plain} {
			rows, _ := conn.Query(ctx, "SELECT id FROM n ORDER BY $1 * a + b DESC, id LIMIT $2", mode, -3, 7)
			ids[i] = must(pgx.CollectRows(rows, pgx.RowTo[int]))(t)
		}
		if len(ids[0]) != 7 || !slices.Equal(ids[0], ids[1]) {
			t.Errorf("%v: got %v, want %v", mode, ids[0], ids[1])
		}
	}
}

func TestPreparedStatementNoticesANewTable(t *testing.T) {
	w := newTwin(t)
	w.same(t, "CREATE TABLE t (a integer)")
	must(w.blind.Prepare(ctx, "all", "SELECT * FROM t"))(t)
	w.same(t, "DROP TABLE t; CREATE TABLE t (a text)")
	wantState(t, fails(w.blind, "all"), sqlerr.FeatureNotSupported)
}
