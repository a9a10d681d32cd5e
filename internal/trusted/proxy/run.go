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
	if portal.Simple && listsCursors(portal.Statement) && len(params) == 0 && portal.Reading == "" {
		err := s.tx.Conn.Query(ctx, c.relay, sql) // a portal made by Bind would list itself
		return c.tag, err
	}
	if portal.Suspends() && tree.GetSelectStmt() != nil && !portal.Holding() {
		c.name = s.portalName(portal)
		portal.Attach(c)
	}
	bind := sidecar.BindAs(portal.Reading, c.name, sql, params, portal.Formats)
	if portal.Opening && c.name != "" {
		return "", s.tx.Conn.Exchange(ctx, nil, bind...)
	}
	return c.fetch(ctx, bind...)
}

func listsCursors(statement *query.Statement) bool { return statement.Words["pg_cursors"] }

// portalName returns a name for a suspended portal's twin in the sidecar.
func (s *session) portalName(portal *pgwire.Portal) string {
	if portal.Name != "" {
		return portal.Name
	}
	return s.tx.NewName(sidecar.OwnPrefix)
}

// A cursor is a portal in the sidecar. One with no name runs to its end at once.
type cursor struct {
	*session
	portal *pgwire.Portal
	name   string
	tag    string // of the latest fetch, or "" if that was suspended
}

func (c *cursor) Fetch(ctx context.Context) (string, error) { return c.fetch(ctx) }

func (c *cursor) Close() { c.tx.Conn.Queue(&pgproto3.Close{ObjectType: 'P', Name: c.name}) }

func (c *cursor) fetch(ctx context.Context, first ...pgproto3.FrontendMessage) (string, error) {
	execute := &pgproto3.Execute{Portal: c.name}
	if c.name != "" {
		execute.MaxRows = c.portal.Limit
	}
	err := c.tx.Conn.Exchange(ctx, c.relay, append(first, execute)...)
	return c.tag, err
}

func (c *cursor) relay(m pgproto3.BackendMessage) error {
	switch m := m.(type) {
	case *pgproto3.DataRow:
		c.portal.Row(m.Values)
	case *pgproto3.CommandComplete:
		c.tag = string(m.CommandTag)
	case *pgproto3.PortalSuspended:
		c.tag = ""
	case *pgproto3.CopyOutResponse, *pgproto3.CopyData, *pgproto3.CopyDone:
		c.client.Send(m)
	}
	return nil
}
