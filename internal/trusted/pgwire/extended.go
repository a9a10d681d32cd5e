package pgwire

import (
	"bytes"
	"context"
	"maps"
	"slices"

	"github.com/jackc/pgx/v5/pgproto3"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/query"
)

// A Prepared statement was made by Parse or by PREPARE, which share one set of names.
type Prepared struct {
	Name      string
	Statement *query.Statement // nil if empty
	// Original is the Statement as it was prepared, if the session has restated it.
	Original *query.Statement
	query.Description
}

func (c *Client) parse(ctx context.Context, m *pgproto3.Parse) error {
	if m.Name == "" {
		delete(c.statements, "")
	} else if c.statements[m.Name] != nil {
		return sqlerr.New(sqlerr.DuplicatePreparedStatement, "", "prepared statement %q already exists", m.Name)
	}
	statements, err := c.session.Parse(m.Query)
	if err != nil {
		return err
	}
	if len(statements) > 1 {
		return sqlerr.New(sqlerr.SyntaxError, "", "cannot insert multiple commands into a prepared statement")
	}
	p := &Prepared{Name: m.Name}
	if len(statements) == 1 {
		p.Statement = statements[0]
	}
	if err := c.session.Prepare(ctx, p, m.ParameterOIDs); err != nil {
		return err
	}
	c.Keep(p)
	c.Send(&pgproto3.ParseComplete{})
	return nil
}

// Keep adds a prepared statement.
func (c *Client) Keep(p *Prepared) { c.statements[p.Name] = p }

// Statement returns a prepared statement.
func (c *Client) Statement(name string) (*Prepared, error) {
	if p := c.statements[name]; p != nil {
		return p, nil
	}
	if name == "" {
		return nil, sqlerr.New(sqlerr.InvalidStatementName, "", "unnamed prepared statement does not exist")
	}
	return nil, sqlerr.New(sqlerr.InvalidStatementName, "", "prepared statement %q does not exist", name)
}

// Forget drops a prepared statement, or all the named ones if name is empty.
func (c *Client) Forget(name string) {
	if name == "" {
		maps.DeleteFunc(c.statements, func(name string, _ *Prepared) bool { return name != "" })
	} else {
		delete(c.statements, name)
	}
}

// spread gives each of n values its format: a Bind may list none, one or all.
func spread(formats []int16, n int, what string) ([]int16, error) {
	if i := slices.IndexFunc(formats, func(f int16) bool { return f != pgproto3.TextFormat && f != pgproto3.BinaryFormat }); i >= 0 {
		return nil, sqlerr.New(sqlerr.InvalidParameterValue, "", "unsupported format code: %d", formats[i])
	}
	switch len(formats) {
	case 0:
		return make([]int16, n), nil
	case 1:
		return slices.Repeat(formats, n), nil
	case n:
		return slices.Clone(formats), nil
	}
	return nil, sqlerr.New(sqlerr.ProtocolViolation, "", "bind message has %d formats but %d %s", len(formats), n, what)
}

func (c *Client) bind(ctx context.Context, m *pgproto3.Bind) error {
	p, err := c.Statement(m.PreparedStatement)
	if err != nil {
		return err
	}
	if len(m.Parameters) != len(p.ParamTypes) {
		return sqlerr.New(sqlerr.ProtocolViolation, "", "bind message supplies %d parameters, but prepared statement %q requires %d",
			len(m.Parameters), m.PreparedStatement, len(p.ParamTypes))
	}
	if c.Portal(m.DestinationPortal) != nil {
		return DuplicateCursor(m.DestinationPortal)
	}
	formats, err := spread(m.ParameterFormatCodes, len(m.Parameters), "parameters")
	if err != nil {
		return err
	}
	if err := c.session.Bind(ctx, m.DestinationPortal, p); err != nil {
		return err
	}
	portal := &Portal{client: c, Name: m.DestinationPortal, Statement: p.Statement, Description: p.Description}
	if p.ReturnsRows {
		portal.Formats, err = spread(m.ResultFormatCodes, len(p.Fields), "result columns")
		if err != nil {
			return err
		}
	}
	for i, value := range m.Parameters {
		portal.Params = append(portal.Params,
			query.Param{Type: p.ParamTypes[i], Binary: formats[i] == pgproto3.BinaryFormat, Value: bytes.Clone(value)})
	}
	c.ClosePortal(m.DestinationPortal)
	c.portals[m.DestinationPortal] = portal
	c.Send(&pgproto3.BindComplete{})
	return nil
}

// DuplicateCursor is the error for a portal's or a cursor's name that is in use.
func DuplicateCursor(name string) error {
	return sqlerr.New(sqlerr.DuplicateCursor, "", "cursor %q already exists", name)
}

// Portal returns the named portal that Bind has made, or nil.
func (c *Client) Portal(name string) *Portal {
	if name == "" {
		return nil
	}
	return c.portals[name]
}

// Portals returns all that Bind has made, in no order.
func (c *Client) Portals() []*Portal { return slices.Collect(maps.Values(c.portals)) }

// portalOrCursor returns a portal that Bind has made, or one over a cursor that DECLARE has.
func (c *Client) portalOrCursor(ctx context.Context, name string) (p *Portal, err error) {
	if bound := c.portals[name]; bound != nil {
		return bound, nil
	}
	if name == "" {
		return nil, sqlerr.New(sqlerr.InvalidCursorName, "", `portal "" does not exist`)
	}
	p = &Portal{client: c, Name: name, started: true}
	p.Description, p.cursor, err = c.session.Declared(ctx, p)
	return p, err
}

func (c *Client) describe(ctx context.Context, m *pgproto3.Describe) error {
	if m.ObjectType == 'P' {
		portal, err := c.portalOrCursor(ctx, m.Name)
		if err != nil {
			return err
		}
		c.describeRows(portal.Description, portal.Formats)
		return nil
	}
	p, err := c.Statement(m.Name)
	if err != nil {
		return err
	}
	c.Send(&pgproto3.ParameterDescription{ParameterOIDs: p.ParamTypes})
	if p.ReturnsRows {
		if err := c.session.Bind(ctx, "", p); err != nil {
			return err
		}
	}
	c.describeRows(p.Description, nil)
	return nil
}

func (c *Client) describeRows(d query.Description, formats []int16) {
	if !d.ReturnsRows {
		c.Send(&pgproto3.NoData{})
		return
	}
	fields := slices.Clone(d.Fields)
	for i, format := range formats {
		fields[i].Format = format
	}
	c.Send(&pgproto3.RowDescription{Fields: fields})
}

func (c *Client) execute(ctx context.Context, m *pgproto3.Execute) error {
	portal, err := c.portalOrCursor(ctx, m.Portal)
	if err != nil {
		return err
	}
	if portal.Statement == nil && !portal.started {
		c.Send(&pgproto3.EmptyQueryResponse{})
		return nil
	}
	return portal.execute(ctx, uint32(max(int32(m.MaxRows), 0)))
}

func (c *Client) close(m *pgproto3.Close) {
	switch {
	case m.ObjectType == 'S' && c.statements[m.Name] != nil:
		delete(c.statements, m.Name)
		c.session.Release(m)
	case m.ObjectType == 'P' && c.portals[m.Name] != nil:
		c.ClosePortal(m.Name)
	case m.ObjectType == 'P':
		c.session.Release(m)
	}
	c.Send(&pgproto3.CloseComplete{})
}

// ClosePortal drops a portal that Bind has made, if there is one.
func (c *Client) ClosePortal(name string) {
	p := c.portals[name]
	if p == nil {
		return
	}
	if p.cursor != nil {
		p.cursor.Close()
	}
	p.held.Clear()
	delete(c.portals, name)
}

// EndTransaction forgets the portals, which last only as long as a transaction.
func (c *Client) EndTransaction() {
	for _, p := range c.portals {
		p.held.Clear()
	}
	clear(c.portals)
}
