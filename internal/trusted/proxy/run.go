package proxy

import (
	"context"
	"io"

	"github.com/jackc/pgx/v5/pgproto3"

	"blindrank/internal/trusted/pgwire"
	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/sidecar"
)

// passOn runs the client's statement as it is.
func (s *session) passOn(ctx context.Context, portal *pgwire.Portal) (string, error) {
	return s.run(ctx, portal, portal.Statement.SQL, portal.Params)
}

// run runs SQL in the sidecar in place of the portal's statement, and relays
// the answer to the client.
func (s *session) run(ctx context.Context, portal *pgwire.Portal, sql string, params []query.Param) (string, error) {
	tree := portal.Statement.Tree
	if tree.GetCopyStmt().GetIsFrom() {
		return s.tx.Conn.CopyIn(ctx, sql, func(format *pgproto3.CopyInResponse, w io.Writer) error {
			return s.client.CopyIn(ctx, format, w)
		})
	}
	c := &cursor{session: s, portal: portal}
	if portal.Limit > 0 && tree.GetSelectStmt() != nil && !portal.Holding() {
		c.name = s.tx.NewName(portalPrefix)
		portal.Attach(c)
	}
	return c.fetch(ctx, sidecar.Bind(c.name, sql, params, portal.Formats)...)
}

const portalPrefix = "blindrank_"

// A cursor is a portal in the sidecar. One with no name runs to its end at once.
type cursor struct {
	*session
	portal *pgwire.Portal
	name   string
}

func (c *cursor) Fetch(ctx context.Context) (string, error) { return c.fetch(ctx) }

func (c *cursor) Close() { c.tx.Conn.Queue(&pgproto3.Close{ObjectType: 'P', Name: c.name}) }

func (c *cursor) fetch(ctx context.Context, first ...pgproto3.FrontendMessage) (tag string, err error) {
	execute := &pgproto3.Execute{Portal: c.name}
	if c.name != "" {
		execute.MaxRows = c.portal.Limit
	}
	err = c.tx.Conn.Exchange(ctx, func(m pgproto3.BackendMessage) error {
		switch m := m.(type) {
		case *pgproto3.DataRow:
			c.portal.Row(m.Values)
		case *pgproto3.CommandComplete:
			tag = string(m.CommandTag)
		case *pgproto3.CopyOutResponse, *pgproto3.CopyData, *pgproto3.CopyDone:
			c.client.Send(m)
		}
		return nil
	}, append(first, execute)...)
	return tag, err
}

func (s *session) Declared(ctx context.Context, name string, portal *pgwire.Portal) (query.Description, pgwire.Cursor, error) {
	d, err := s.tx.Conn.DescribePortal(ctx, name)
	return d, &cursor{session: s, portal: portal, name: name}, err
}
