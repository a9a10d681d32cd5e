package pgwire

import (
	"bytes"
	"context"

	"github.com/jackc/pgx/v5/pgproto3"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/query"
)

// A Portal is a statement with its parameters, and the way to its client.
type Portal struct {
	*prepared
	Params  []query.Param
	Formats []int16 // of the result's columns; none is all text
	// Limit is the most rows that the current Execute may return; 0 is all.
	Limit uint32

	client      *Client
	undescribed bool // a simple query's RowDescription is still due
	started     bool
	holding     bool
	sent        uint32
	cursor      Cursor
	// A statement with no cursor runs to its end. Rows past the limit wait here.
	held [][][]byte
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

// Row returns one row to the client.
func (p *Portal) Row(values [][]byte) {
	if !p.holding && (p.Limit == 0 || p.sent < p.Limit) {
		p.describeOnce()
		p.sent++
		p.client.Send(&pgproto3.DataRow{Values: values})
		return
	}
	row := make([][]byte, len(values))
	for i, value := range values {
		row[i] = bytes.Clone(value)
	}
	p.held = append(p.held, row)
}

// Hold keeps back all rows until Release, and drops any held so far. It is for
// a statement that may have to run again.
func (p *Portal) Hold() { p.holding, p.held = true, nil }

// Holding reports whether rows are being kept back.
func (p *Portal) Holding() bool { return p.holding }

// Release returns the rows that Hold kept back, up to the limit.
func (p *Portal) Release() {
	for p.holding = false; len(p.held) > 0 && (p.Limit == 0 || p.sent < p.Limit); p.held = p.held[1:] {
		p.Row(p.held[0])
	}
}

// Become makes the portal run another statement, which must give the same result.
func (p *Portal) Become(statement *query.Statement, params []query.Param) {
	p.prepared, p.Params = &prepared{statement, p.Description}, params
}

func (p *Portal) describeOnce() {
	if p.undescribed {
		p.undescribed = false
		p.client.describeRows(p.prepared, nil)
	}
}

func (p *Portal) execute(ctx context.Context, limit uint32) (err error) {
	p.Limit, p.sent = limit, 0
	switch {
	case !p.started:
		p.started = true
		p.tag, err = p.client.session.Execute(ctx, p)
	case p.cursor != nil:
		p.tag, err = p.cursor.Fetch(ctx)
	case !p.ReturnsRows || p.tag == "":
		err = sqlerr.New(sqlerr.NotInPrerequisiteState, "", "portal cannot be run")
	default:
		p.Release()
	}
	switch {
	case err != nil:
		p.tag = ""
	case limit > 0 && p.sent == limit:
		p.client.Send(&pgproto3.PortalSuspended{})
	default:
		p.client.Send(&pgproto3.CommandComplete{CommandTag: []byte(p.tag)})
	}
	return err
}
