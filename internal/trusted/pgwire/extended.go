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

type prepared struct {
	Statement *query.Statement // nil if empty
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
	p := new(prepared)
	switch len(statements) {
	case 0:
		p.ParamTypes = slices.Clone(m.ParameterOIDs)
	case 1:
		p.Statement = statements[0]
		if p.Description, err = c.session.Describe(ctx, p.Statement, m.ParameterOIDs); err != nil {
			return err
		}
	default:
		return sqlerr.New(sqlerr.SyntaxError, "", "cannot insert multiple commands into a prepared statement")
	}
	c.statements[m.Name] = p
	c.Send(&pgproto3.ParseComplete{})
	return nil
}

func (c *Client) statement(name string) (*prepared, error) {
	if p := c.statements[name]; p != nil {
		return p, nil
	}
	if name == "" {
		return nil, sqlerr.New(sqlerr.InvalidStatementName, "", "unnamed prepared statement does not exist")
	}
	return nil, sqlerr.New(sqlerr.InvalidStatementName, "", "prepared statement %q does not exist", name)
}

// Deallocate forgets a prepared statement, or all the named ones if name is empty.
func (c *Client) Deallocate(name string) error {
	if name == "" {
		maps.DeleteFunc(c.statements, func(name string, _ *prepared) bool { return name != "" })
		return nil
	}
	_, err := c.statement(name)
	delete(c.statements, name)
	return err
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

func (c *Client) bind(m *pgproto3.Bind) error {
	p, err := c.statement(m.PreparedStatement)
	if err != nil {
		return err
	}
	if len(m.Parameters) != len(p.ParamTypes) {
		return sqlerr.New(sqlerr.ProtocolViolation, "", "bind message supplies %d parameters, but prepared statement %q requires %d",
			len(m.Parameters), m.PreparedStatement, len(p.ParamTypes))
	}
	if m.DestinationPortal != "" && c.portals[m.DestinationPortal] != nil {
		return sqlerr.New(sqlerr.DuplicateCursor, "", "cursor %q already exists", m.DestinationPortal)
	}
	portal := &Portal{client: c, prepared: p}
	formats, err := spread(m.ParameterFormatCodes, len(m.Parameters), "parameters")
	if err == nil && p.ReturnsRows {
		portal.Formats, err = spread(m.ResultFormatCodes, len(p.Fields), "result columns")
	}
	if err != nil {
		return err
	}
	for i, value := range m.Parameters {
		portal.Params = append(portal.Params,
			query.Param{Type: p.ParamTypes[i], Binary: formats[i] == pgproto3.BinaryFormat, Value: bytes.Clone(value)})
	}
	c.closePortal(m.DestinationPortal)
	c.portals[m.DestinationPortal] = portal
	c.Send(&pgproto3.BindComplete{})
	return nil
}

func (c *Client) portal(ctx context.Context, name string) (p *Portal, err error) {
	if p = c.portals[name]; p != nil {
		return p, nil
	}
	if name == "" {
		return nil, sqlerr.New(sqlerr.InvalidCursorName, "", `portal "" does not exist`)
	}
	p = &Portal{client: c, prepared: new(prepared), started: true}
	p.Description, p.cursor, err = c.session.Declared(ctx, name, p)
	return p, err
}

func (c *Client) describe(ctx context.Context, m *pgproto3.Describe) error {
	if m.ObjectType == 'P' {
		portal, err := c.portal(ctx, m.Name)
		if err == nil {
			c.describeRows(portal.prepared, portal.Formats)
		}
		return err
	}
	p, err := c.statement(m.Name)
	if err == nil {
		c.Send(&pgproto3.ParameterDescription{ParameterOIDs: p.ParamTypes})
		c.describeRows(p, nil)
	}
	return err
}

func (c *Client) describeRows(p *prepared, formats []int16) {
	if !p.ReturnsRows {
		c.Send(&pgproto3.NoData{})
		return
	}
	fields := slices.Clone(p.Fields)
	for i, format := range formats {
		fields[i].Format = format
	}
	c.Send(&pgproto3.RowDescription{Fields: fields})
}

func (c *Client) execute(ctx context.Context, m *pgproto3.Execute) error {
	portal, err := c.portal(ctx, m.Portal)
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
	if m.ObjectType == 'P' {
		c.closePortal(m.Name)
	} else {
		delete(c.statements, m.Name)
	}
	c.Send(&pgproto3.CloseComplete{})
}

func (c *Client) closePortal(name string) {
	if p := c.portals[name]; p != nil && p.cursor != nil {
		p.cursor.Close()
	}
	delete(c.portals, name)
}

// EndTransaction forgets the portals, which last only as long as a transaction.
func (c *Client) EndTransaction() { clear(c.portals) }
