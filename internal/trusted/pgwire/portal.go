package pgwire

import (
	"cmp"
	"context"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5/pgproto3"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/spill"
)

// A Portal is a statement with its parameters, and the way to its client.
type Portal struct {
	Name      string
	Statement *query.Statement // nil if empty
	query.Description
	Params  []query.Param
	Formats []int16 // of the result's columns; none is all text
	Simple  bool    // it runs a statement of a simple query
	// Limit is the most rows that the current Execute may return; 0 is all.
	Limit uint32
	// Opening is set while it is run by Open, and so may return no row yet.
	Opening bool

	client      *Client
	undescribed bool // a simple query's RowDescription is still due
	started     bool
	holding     bool
	sent        uint32                // in the current Execute
	taker       func(values [][]byte) // of its rows, in place of the client
	cursor      Cursor
	// A statement with no cursor runs to its end. Rows past the limit wait here.
	held spill.Rows
	tag  string
}

// A Cursor produces a portal's rows as the client asks for them.
type Cursor interface {
	// Fetch passes the portal up to its Limit of rows. It returns the command
	// tag, or "" if there may be more.
	Fetch(ctx context.Context) (tag string, err error)
	Close()
}

// Attach makes later Executes of the portal fetch from a cursor.
func (p *Portal) Attach(cursor Cursor) { p.cursor = cursor }

// Cursor returns what was attached, or nil.
func (p *Portal) Cursor() Cursor { return p.cursor }

// Suspends reports whether the portal may be left with rows still to return.
func (p *Portal) Suspends() bool { return p.Opening || p.Limit > 0 }

func (p *Portal) wantsRow() bool {
	return !p.holding && !p.Opening && (p.Limit == 0 || p.sent < p.Limit)
}

// Row returns one row to the client.
func (p *Portal) Row(values [][]byte) {
	if !p.wantsRow() {
		p.held.Push(values)
		return
	}
	p.sent++
	if p.taker != nil {
		p.taker(values)
		return
	}
	p.describeOnce()
	p.client.Send(&pgproto3.DataRow{Values: values})
}

// Hold keeps back all rows until Release, and drops any held so far. It is for
// a statement that may have to run again.
func (p *Portal) Hold() {
	p.holding = true
	p.held.Clear()
}

// Holding reports whether rows are being kept back.
func (p *Portal) Holding() bool { return p.holding }

// Release returns the rows that Hold kept back, up to the limit.
func (p *Portal) Release() {
	p.holding = false
	for p.wantsRow() {
		row, ok := p.held.Pop()
		if !ok {
			break
		}
		p.Row(row)
	}
}

// Err reports that rows which were kept back have been lost.
func (p *Portal) Err() error { return p.held.Err() }

// Become makes the portal run another statement, which must give the same result.
func (p *Portal) Become(statement *query.Statement, params []query.Param) {
	p.Statement, p.Params = statement, params
}

// Step returns a portal for a statement that returns no rows, and is run on this one's behalf.
func (p *Portal) Step(statement *query.Statement, params []query.Param) *Portal {
	return &Portal{client: p.client, Statement: statement, Params: params, started: true}
}

// Open starts the portal's statement, unless it has started, and returns no row.
func (p *Portal) Open(ctx context.Context) error {
	if p.started {
		return nil
	}
	p.Opening = true
	defer func() { p.Opening = false }()
	return p.advance(ctx, 0)
}

// Pull passes the portal's next rows to take, in place of the client, and counts
// them. A limit of 0 is all.
func (p *Portal) Pull(ctx context.Context, limit uint32, take func(values [][]byte)) (uint32, error) {
	p.taker = take
	defer func() { p.taker = nil }()
	err := p.advance(ctx, limit)
	return p.sent, err
}

func (p *Portal) describeOnce() {
	if p.undescribed {
		p.undescribed = false
		p.client.describeRows(p.Description, p.Formats)
	}
}

// advance starts the statement or resumes it.
func (p *Portal) advance(ctx context.Context, limit uint32) (err error) {
	p.Limit, p.sent = limit, 0
	switch {
	case !p.started:
		p.started = true
		p.tag, err = p.client.session.Execute(ctx, p)
	case p.cursor != nil:
		p.tag, err = p.cursor.Fetch(ctx)
	case !p.ReturnsRows || p.tag == "":
		err = sqlerr.New(sqlerr.NotInPrerequisiteState, "", "portal %q cannot be run", p.Name)
	default:
		p.Release()
		p.tag = recount(p.tag, p.sent)
	}
	err = cmp.Or(err, p.Err())
	if err != nil {
		p.tag = ""
	}
	return err
}

// recount gives a command tag another count, if it has one. PostgreSQL counts only
// the rows of the latest Execute.
func recount(tag string, rows uint32) string {
	command := strings.TrimRight(tag, "0123456789")
	if command == tag {
		return tag
	}
	return command + strconv.FormatUint(uint64(rows), 10)
}

// execute answers an Execute.
func (p *Portal) execute(ctx context.Context, limit uint32) error {
	if err := p.advance(ctx, limit); err != nil {
		return err
	}
	if limit > 0 && p.sent == limit {
		p.client.Send(&pgproto3.PortalSuspended{})
	} else {
		p.client.Send(&pgproto3.CommandComplete{CommandTag: []byte(p.tag)})
	}
	return nil
}
