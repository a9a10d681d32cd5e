package proxy

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/jackc/pgx/v5/pgproto3"
	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/pgwire"
	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/schema"
)

// Cursors made by DECLARE and portals made by Bind share one set of names, and
// FETCH, MOVE and CLOSE work on both. A cursor lives in the sidecar. A portal lives
// in package pgwire, and has a twin in the sidecar only while it is suspended.

// Bits of DECLARE's options, as in PostgreSQL's parsenodes.h.
const (
	cursorBinary = 0x01
	cursorHold   = 0x20
)

// A declaration is what the sidecar cannot say of a cursor, as it has the spliced query.
type declaration struct {
	fields  []pgproto3.FieldDescription
	options int32
}

// declare runs DECLARE.
func (s *session) declare(ctx context.Context, portal *pgwire.Portal, started time.Time) (string, error) {
	statement := portal.Statement
	name := statement.Tree.GetDeclareCursorStmt().Portalname
	if s.client.Portal(name) != nil {
		return "", pgwire.DuplicateCursor(name)
	}
	tag, err := s.data(ctx, portal, started)
	if err != nil {
		return "", err
	}
	var types []uint32
	for _, param := range portal.Params {
		types = append(types, param.Type)
	}
	d, err := s.tx.Conn.Describe(ctx, statement.After(pg.Token_FOR), types)
	if err != nil {
		return "", sqlerr.Unlocate(err)
	}
	s.declared[name] = declaration{d.Fields, statement.Tree.GetDeclareCursorStmt().Options}
	return tag, nil
}

// noteCursor tells the transaction which tables a statement may go on reading after it has returned.
func (s *session) noteCursor(portal *pgwire.Portal, b *query.Bound) {
	name := b.Tree.GetDeclareCursorStmt().GetPortalname()
	if portal.Suspends() {
		name = cmp.Or(name, portal.Name)
	}
	if name == "" {
		return
	}
	if s.tx.Cursors == nil {
		s.tx.Cursors = map[string][]*schema.Table{}
	}
	s.tx.Cursors[name] = slices.DeleteFunc(slices.Clone(b.Tables), func(t *schema.Table) bool { return t == nil })
}

// endCursors is for the end of a transaction.
func (s *session) endCursors() {
	maps.DeleteFunc(s.declared, func(_ string, d declaration) bool { return d.options&cursorHold == 0 })
}

// checkUndeclared refuses a portal's name if a cursor has it.
func (s *session) checkUndeclared(ctx context.Context, name string) error {
	if _, declared := s.declared[name]; !declared {
		return nil
	}
	// A rollback may have closed it since.
	open, err := s.tx.Conn.HasCursor(ctx, name)
	if open {
		return pgwire.DuplicateCursor(name)
	}
	return err
}

// describeCursor corrects the sidecar's description of the rows of a cursor or a portal.
func (s *session) describeCursor(name string, d query.Description) query.Description {
	if source := s.client.Portal(name); source != nil {
		d.ReturnsRows, d.Fields = source.ReturnsRows, source.Fields
	} else if declared, ok := s.declared[name]; ok && len(declared.fields) == len(d.Fields) {
		fields := slices.Clone(declared.fields)
		for i := range fields {
			fields[i].Format = d.Fields[i].Format
		}
		d.Fields = fields
	}
	return d
}

func (s *session) Declared(ctx context.Context, portal *pgwire.Portal) (query.Description, pgwire.Cursor, error) {
	d, err := s.tx.Conn.DescribePortal(ctx, portal.Name)
	return s.describeCursor(portal.Name, d), &cursor{session: s, portal: portal, name: portal.Name}, err
}

// fetchRows runs FETCH or MOVE.
func (s *session) fetchRows(ctx context.Context, portal *pgwire.Portal) (string, error) {
	statement := portal.Statement.Tree.GetFetchStmt()
	s.tx.Begin()
	source := s.client.Portal(statement.Portalname)
	if source == nil {
		if portal.Simple && s.declared[statement.Portalname].options&cursorBinary != 0 {
			portal.Formats = slices.Repeat([]int16{pgproto3.BinaryFormat}, len(portal.Fields))
		}
		return s.passOn(ctx, portal)
	}
	if !source.ReturnsRows {
		return "", sqlerr.Unsupported("Run it with Execute.", "portal %q returns no rows", source.Name)
	}
	if err := source.Open(ctx); err != nil {
		return "", sqlerr.Unlocate(err)
	}
	if _, inSidecar := source.Cursor().(*cursor); inSidecar {
		return s.passOn(ctx, portal)
	}
	return pull(ctx, source, portal)
}

// pull runs FETCH or MOVE on a portal whose rows the proxy ranks or holds.
func pull(ctx context.Context, source, portal *pgwire.Portal) (string, error) {
	statement := portal.Statement.Tree.GetFetchStmt()
	forward := statement.Direction == pg.FetchDirection_FETCH_FORWARD && statement.HowMany > 0
	if !forward {
		return "", sqlerr.Unsupported("Use FORWARD, or DECLARE a cursor.", "portal %q can only go forward by some rows", source.Name)
	}
	command, take := "MOVE", func([][]byte) {}
	if !statement.Ismove {
		command, take = "FETCH", portal.Row
		formats := portal.Formats
		if formats == nil {
			formats = make([]int16, len(source.Formats))
		}
		if !slices.Equal(formats, source.Formats) {
			return "", sqlerr.Unsupported("Ask for the formats that its Bind did.", "portal %q cannot change the formats of its rows", source.Name)
		}
	}
	var limit uint32 // all
	if statement.HowMany <= math.MaxInt32 {
		limit = uint32(statement.HowMany)
	}
	rows, err := source.Pull(ctx, limit, take)
	return fmt.Sprint(command, " ", rows), sqlerr.Unlocate(err)
}

// closeCursor runs CLOSE.
func (s *session) closeCursor(ctx context.Context, portal *pgwire.Portal) (string, error) {
	name := portal.Statement.Tree.GetClosePortalStmt().Portalname
	if s.client.Portal(name) != nil {
		s.client.ClosePortal(name)
		return "CLOSE CURSOR", nil
	}
	s.tx.Begin()
	tag, err := s.passOn(ctx, portal)
	if err != nil {
		return "", err
	}
	if name == "" {
		s.closeAll(portal)
	}
	delete(s.declared, name)
	delete(s.tx.Cursors, name)
	return tag, nil
}

// closeAll forgets every cursor and portal but the one that is running.
func (s *session) closeAll(running *pgwire.Portal) {
	clear(s.declared)
	for _, portal := range s.client.Portals() {
		if portal != running {
			s.client.ClosePortal(portal.Name)
		}
	}
}

// openPortals starts the queries that have been bound but not yet run. PostgreSQL
// takes a query's snapshot and reads its parameters at Bind, so they must not see
// what a later statement changes.
func (s *session) openPortals(ctx context.Context) error {
	for _, portal := range s.client.Portals() {
		bound := portal.Statement
		if bound == nil || bound.Tree.GetSelectStmt() == nil || bound.Into || bound.Locks || bound.Writes() {
			continue
		}
		if err := portal.Open(ctx); err != nil {
			return sqlerr.Unlocate(err)
		}
	}
	return nil
}
