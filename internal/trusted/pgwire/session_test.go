package pgwire

import (
	"context"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgproto3"
	"github.com/xdg-go/scram"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/query"
)

// A counter is a Backend and its one Session. Its statements are "count N", which
// returns N rows; "outdated", which fails at Bind; "fail" and "panic".
type counter struct {
	*testing.T
	events []string
	closed chan struct{}
}

func (c *counter) Lifetime() context.Context { return c.Context() }

func (*counter) Credentials(context.Context, string) (scram.StoredCredentials, error) {
	return scram.StoredCredentials{}, nil
}

func (c *counter) Open(context.Context, *Client, map[string]string) (Session, error) { return c, nil }

func (*counter) PID() uint32                   { return 1 }
func (*counter) Parameters() map[string]string { return nil }
func (*counter) Status() byte                  { return idle }
func (*counter) Idle() func()                  { return func() {} }
func (c *counter) Close()                      { close(c.closed) }
func (c *counter) Fail(context.Context)        { c.events = append(c.events, "fail") }
func (c *counter) Release(m *pgproto3.Close)   { c.events = append(c.events, "release "+m.Name) }

func (c *counter) Sync(context.Context) error {
	c.events = append(c.events, "sync")
	return nil
}

func (*counter) Parse(sql string) (statements []*query.Statement, err error) {
	for text := range strings.FieldsFuncSeq(sql, func(r rune) bool { return r == ';' }) {
		statements = append(statements, &query.Statement{SQL: text})
	}
	return statements, nil
}

func (*counter) Prepare(_ context.Context, p *Prepared, paramTypes []uint32) error {
	p.Description = query.Description{ParamTypes: paramTypes, ReturnsRows: p.Statement != nil, Fields: make([]pgproto3.FieldDescription, 1)}
	return nil
}

func (*counter) Bind(_ context.Context, _ string, p *Prepared) error {
	if p.Statement != nil && p.Statement.SQL == "outdated" {
		return sqlerr.Unsupported("", "outdated")
	}
	return nil
}

func (*counter) Execute(_ context.Context, p *Portal) (string, error) {
	if p.Statement.SQL == "panic" {
		panic("a bug")
	}
	n, err := strconv.Atoi(strings.TrimPrefix(p.Statement.SQL, "count "))
	if err != nil {
		return "", sqlerr.New(sqlerr.SyntaxError, "", "no count")
	}
	for i := range n {
		p.Row([][]byte{fmt.Append(nil, i+1)})
	}
	return fmt.Sprint("SELECT ", n), nil
}

func (*counter) Declared(context.Context, *Portal) (query.Description, Cursor, error) {
	return query.Description{}, nil, sqlerr.New(sqlerr.InvalidCursorName, "", "no cursor")
}

// converse logs a client in, sends its messages, and returns the answers to them in
// brief, once the session has been closed.
func (c *counter) converse(sent ...pgproto3.FrontendMessage) string {
	near, far := net.Pipe()
	_ = near.SetDeadline(time.Now().Add(time.Minute))
	c.closed = make(chan struct{})
	go func() {
		defer func() {
			_ = recover() // as package transport does
			_ = far.Close()
		}()
		client := newClient(far)
		client.use(far)
		s := &server{seats: make(chan struct{}, 1), clients: map[uint32]*Client{}}
		_ = s.run(client, c, nil)
	}()
	frontend := pgproto3.NewFrontend(near, near)
	for _, m := range append(sent, &pgproto3.Terminate{}) {
		frontend.Send(m)
	}
	go func() { _ = frontend.Flush() }()

	var answers []string
	for {
		m, err := frontend.Receive()
		if err != nil {
			break
		}
		answers = append(answers, brief(m))
	}
	<-c.closed
	return strings.Join(answers[slices.Index(answers, "ReadyForQuery")+1:], ", ")
}

func brief(m pgproto3.BackendMessage) string {
	switch m := m.(type) {
	case *pgproto3.DataRow:
		return string(m.Values[0])
	case *pgproto3.CommandComplete:
		return string(m.CommandTag)
	case *pgproto3.ErrorResponse:
		return m.Severity + " " + m.Code
	}
	return strings.TrimPrefix(fmt.Sprintf("%T", m), "*pgproto3.")
}

func TestConversations(t *testing.T) {
	type messages = []pgproto3.FrontendMessage
	parse := func(name, sql string) *pgproto3.Parse { return &pgproto3.Parse{Name: name, Query: sql} }
	bind, run, two, sync := &pgproto3.Bind{}, &pgproto3.Execute{}, &pgproto3.Execute{MaxRows: 2}, &pgproto3.Sync{}
	named := &pgproto3.Bind{PreparedStatement: "s", DestinationPortal: "p"}
	for name, c := range map[string]struct {
		sent            messages
		answers, events string
	}{
		"a simple query commits once": {
			messages{&pgproto3.Query{String: "count 1;count 0"}},
			"RowDescription, 1, SELECT 1, RowDescription, SELECT 0, ReadyForQuery", "sync",
		},
		"a simple query stops at an error": {
			messages{&pgproto3.Query{String: "fail;count 1"}},
			"ERROR 42601, ReadyForQuery", "fail",
		},
		"an empty statement": {
			messages{parse("", ""), bind, run, sync},
			"ParseComplete, BindComplete, EmptyQueryResponse, ReadyForQuery", "sync",
		},
		"a row limit suspends": {
			messages{parse("", "count 3"), bind, two, two, two, sync},
			"ParseComplete, BindComplete, 1, 2, PortalSuspended, 3, SELECT 1, SELECT 0, ReadyForQuery", "sync",
		},
		"an error at Bind skips to Sync": {
			messages{parse("", "outdated"), bind, run, parse("", "count 1"), sync},
			"ParseComplete, ERROR 0A000, ReadyForQuery", "fail, sync",
		},
		"names are taken until closed": {
			messages{parse("s", "count 1"), parse("s", "count 2"), sync, named, named, sync, &pgproto3.Close{ObjectType: 'S', Name: "s"}, named, sync},
			"ParseComplete, ERROR 42P05, ReadyForQuery, BindComplete, ERROR 42P03, ReadyForQuery, CloseComplete, ERROR 26000, ReadyForQuery",
			"fail, sync, fail, sync, release s, fail, sync",
		},
		"a Bind must fit its statement": {
			messages{parse("", "count 1"), &pgproto3.Bind{Parameters: [][]byte{nil}}, sync, &pgproto3.Bind{ResultFormatCodes: []int16{2}}, sync},
			"ParseComplete, ERROR 08P01, ReadyForQuery, ERROR 22023, ReadyForQuery", "fail, sync, fail, sync",
		},
		"a panic ends the session, and commits nothing": {
			messages{&pgproto3.Query{String: "count 0;panic"}},
			"RowDescription, SELECT 0, FATAL XX000", "",
		},
	} {
		session := &counter{T: t}
		if got := session.converse(c.sent...); got != c.answers {
			t.Errorf("%s\n got: %s\nwant: %s", name, got, c.answers)
		}
		if got := strings.Join(session.events, ", "); got != c.events {
			t.Errorf("%s: the session heard %q, want %q", name, got, c.events)
		}
	}
}

func TestPullTakesAnOpenPortalsRows(t *testing.T) {
	p := &Portal{client: &Client{session: new(counter)}, Statement: &query.Statement{SQL: "count 3"}}
	p.ReturnsRows = true
	if err := p.Open(t.Context()); err != nil {
		t.Fatal(err)
	}
	for _, want := range []string{"12", "3", ""} {
		var got string
		n, err := p.Pull(t.Context(), 2, func(values [][]byte) { got += string(values[0]) })
		if got != want || int(n) != len(want) || err != nil {
			t.Errorf("pulled %d rows, %q, want %q: %v", n, got, want, err)
		}
	}
}
