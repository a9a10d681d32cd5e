package e2e

import (
	"fmt"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/tools/explain"
)

// A twin is a new database behind the proxy, and one on plaintext PostgreSQL.
type twin struct {
	blind, plain       *pgx.Conn
	blindURL, plainURL string
}

var databases atomic.Int64

func connect(t *testing.T, url string) *pgx.Conn {
	t.Helper()
	conn := must(pgx.Connect(ctx, url))(t)
	t.Cleanup(func() { _ = conn.Close(ctx) })
	return conn
}

func newDatabase(t *testing.T, server, name string) string {
	t.Helper()
	admin := connect(t, server)
	execute(t, admin, "CREATE DATABASE "+name)
	check(t, admin.Close(ctx))
	return inDatabase(t, server, name)
}

// inDatabase returns a URL for another of a server's databases.
func inDatabase(t *testing.T, server, name string) string {
	u := must(url.Parse(server))(t)
	u.Path = name
	return u.String()
}

func newTwin(t *testing.T) *twin { return shared.twin(t) }

func (d *deployment) twin(t *testing.T) *twin {
	t.Helper()
	name := fmt.Sprint("test", databases.Add(1))
	w := &twin{blindURL: newDatabase(t, d.URL, name), plainURL: newDatabase(t, plainURL, name)}
	return w.another(t)
}

// another opens a second session on each side.
func (w *twin) another(t *testing.T) *twin {
	t.Helper()
	return &twin{connect(t, w.blindURL), connect(t, w.plainURL), w.blindURL, w.plainURL}
}

// load runs a table's script from the data directory on both sides.
func (w *twin) load(t *testing.T, tables ...string) {
	t.Helper()
	for _, table := range tables {
		w.samePsql(t, dataDir(t), `\set ON_ERROR_STOP on`+"\n"+`\i `+table+".sql\nVACUUM ANALYZE "+table)
	}
}

func (w *twin) samePsql(t *testing.T, dir, script string) string {
	t.Helper()
	got, want := psql(t, dir, w.blindURL, script), psql(t, dir, w.plainURL, script)
	if got != want {
		t.Fatalf("psql printed\n%s\nand on PostgreSQL\n%s", got, want)
	}
	return got
}

func execute(t failer, conn *pgx.Conn, sql string) {
	t.Helper()
	if _, err := conn.Exec(ctx, sql); err != nil {
		t.Fatalf("%s: %v", sql, err)
	}
}

// answer is all that a client sees of a result, save OIDs that vary by database.
type answer struct {
	Fields []string
	Rows   []string
	Tag    string
	Error  string
	Status byte
}

func describeError(err error) string {
	if err == nil {
		return ""
	}
	e := sqlerr.From(err)
	return fmt.Sprintf("%s %s | %s | %s | %s", e.Code, e.Message, e.Detail, e.Where, e.ConstraintName)
}

func newAnswer(conn *pgx.Conn, result *pgconn.Result, err error) answer {
	a := answer{Error: describeError(err), Status: conn.PgConn().TxStatus()}
	if err != nil {
		return a
	}
	a.Tag = result.CommandTag.String()
	for _, f := range result.FieldDescriptions {
		a.Fields = append(a.Fields, fmt.Sprint(f.Name, min(f.DataTypeOID, 16384), f.TypeModifier, f.DataTypeSize, f.TableAttributeNumber, f.Format))
	}
	for _, row := range result.Rows {
		values := make([]string, len(row))
		for i, value := range row {
			values[i] = "NULL"
			if value != nil {
				values[i] = fmt.Sprintf("%q", value)
			}
		}
		a.Rows = append(a.Rows, strings.Join(values, " "))
	}
	return a
}

// simple returns the answer to the last of some statements in the simple protocol.
func simple(conn *pgx.Conn, sql string) answer {
	results, err := conn.PgConn().Exec(ctx, sql).ReadAll()
	last := new(pgconn.Result)
	if len(results) > 0 {
		last = results[len(results)-1]
	}
	return newAnswer(conn, last, err)
}

// extended returns a statement's answer in a format, given text parameters.
func extended(conn *pgx.Conn, sql string, format int16, args ...string) answer {
	var params [][]byte
	for _, arg := range args {
		params = append(params, []byte(arg))
	}
	result := conn.PgConn().ExecParams(ctx, sql, params, nil, nil, []int16{format}).Read()
	return newAnswer(conn, result, result.Err)
}

func equal(t failer, sql string, got, want answer) {
	t.Helper()
	if !strings.Contains(strings.ToUpper(sql), "ORDER BY") {
		slices.Sort(got.Rows)
		slices.Sort(want.Rows)
	}
	if g, w := fmt.Sprintf("%+v", got), fmt.Sprintf("%+v", want); g != w {
		t.Fatalf("%s\n got: %.3000s\nwant: %.3000s", sql, g, w)
	}
}

// same runs statements that must succeed, with the same answer on both sides.
func (w *twin) same(t failer, statements ...string) {
	t.Helper()
	for _, sql := range statements {
		want := simple(w.plain, sql)
		if want.Error != "" {
			t.Fatalf("%s fails on PostgreSQL: %s", sql, want.Error)
		}
		equal(t, sql, simple(w.blind, sql), want)
	}
}

// sameError runs statements that must fail in the same way on both sides.
func (w *twin) sameError(t failer, statements ...string) {
	t.Helper()
	for _, sql := range statements {
		want := simple(w.plain, sql)
		if want.Error == "" {
			t.Fatalf("%s succeeds on PostgreSQL", sql)
		}
		equal(t, sql, simple(w.blind, sql), want)
	}
}

// refused runs statements that the proxy must refuse, with a hint.
func (w *twin) refused(t failer, code string, statements ...string) {
	t.Helper()
	for _, sql := range statements {
		if _, err := w.blind.Exec(ctx, sql); !sqlerr.Is(err, code) || sqlerr.From(err).Hint == "" {
			t.Fatalf("%.200s: got %v, want SQLSTATE %s with a hint", sql, err, code)
		}
	}
}

func (w *twin) noFallback(t failer) { execute(t, w.blind, "SET blindrank.fallback = off") }

func (w *twin) plan(t failer, sql string) explain.Plan {
	t.Helper()
	return must(explain.Analyze(ctx, w.blind, sql))(t)
}

func wantState(t failer, err error, code string) {
	t.Helper()
	if !sqlerr.Is(err, code) {
		t.Fatalf("got %v, want SQLSTATE %s", err, code)
	}
}

func fails(conn *pgx.Conn, sql string) error {
	_, err := conn.Exec(ctx, sql)
	return err
}
