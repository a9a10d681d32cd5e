package proxy

import (
	"context"
	"strings"

	"github.com/jackc/pgx/v5/pgproto3"
	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/pgwire"
	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/sidecar"
	"blindrank/sqlparse"
)

// A sqlPrepared statement was made by PREPARE. The sidecar has it too, to check
// and describe EXECUTE, but never runs it: it would read the empty shadows.
type sqlPrepared struct {
	statement *query.Statement
	types     []uint32
}

func (s *session) prepare(ctx context.Context, portal *pgwire.Portal) (string, error) {
	inner, err := sqlparse.Parse(portal.Statement.After(pg.Token_AS))
	if err != nil {
		return "", sqlerr.Unlocate(err)
	}
	tag, err := s.passOn(ctx, portal)
	if err != nil {
		return "", err
	}
	name := portal.Statement.Tree.GetPrepareStmt().Name
	types, err := sidecar.JSON[[]uint32](ctx, s.tx.Conn, `SELECT pg_catalog.to_json(parameter_types::pg_catalog.oid[]::bigint[])
		FROM pg_catalog.pg_prepared_statements WHERE name = $1`, name)
	s.prepared[name] = &sqlPrepared{inner[0], types}
	return tag, err
}

func (s *session) executePrepared(ctx context.Context, portal *pgwire.Portal) (string, error) {
	call := portal.Statement.Tree.GetExecuteStmt()
	p := s.prepared[call.Name]
	switch {
	case p == nil:
		return "", sqlerr.New(sqlerr.InvalidStatementName, "", "prepared statement %q does not exist", call.Name)
	case len(call.Params) != len(p.types):
		return "", sqlerr.New(sqlerr.SyntaxError, "", "wrong number of parameters for prepared statement %q", call.Name)
	case len(portal.Statement.Relations) > 0:
		return "", sqlerr.Unsupported("Pass a value.", "cannot use subquery in EXECUTE parameter")
	}
	s.tx.Begin()
	var params []query.Param
	if len(p.types) > 0 {
		arguments := portal.Statement.After(pg.Token_ASCII_40)
		_, rows, err := s.tx.Conn.Rows(ctx, "VALUES ("+strings.TrimSpace(arguments), portal.Params, pgproto3.TextFormat)
		if err != nil {
			return "", sqlerr.Unlocate(err)
		}
		for i, value := range rows[0] {
			params = append(params, query.Param{Type: p.types[i], Value: value})
		}
	}
	portal.Become(p.statement, params)
	tag, err := s.execute(ctx, portal)
	return tag, sqlerr.Unlocate(err)
}

// deallocate forgets a statement of either kind, or all of them if name is empty.
func (s *session) deallocate(ctx context.Context, portal *pgwire.Portal, name string) (string, error) {
	if name != "" && s.prepared[name] == nil {
		return "DEALLOCATE", s.client.Deallocate(name)
	}
	tag, err := s.passOn(ctx, portal)
	if err != nil {
		return "", err
	}
	if delete(s.prepared, name); name != "" {
		return tag, nil
	}
	clear(s.prepared)
	return tag, s.client.Deallocate("")
}
