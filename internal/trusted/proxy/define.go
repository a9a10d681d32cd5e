package proxy

import (
	"context"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/ddl"
	"blindrank/internal/trusted/pgwire"
	"blindrank/internal/trusted/query"
)

// define runs transactional DDL, which s.tx.Inspection describes.
func (s *session) define(ctx context.Context, portal *pgwire.Portal) (tag string, err error) {
	if !ddl.Derives(portal.Statement) {
		return s.defineOnly(ctx, portal)
	}
	tag, err = ddl.Derive(ctx, s.tx, portal.Statement, ddl.Steps{
		Define: func(statement *query.Statement) (string, error) {
			step := portal.Step(statement, portal.Params)
			if err := s.inspect(ctx, step); err != nil {
				return "", err
			}
			return s.defineOnly(ctx, step)
		},
		Insert: func(statement *query.Statement) (string, error) {
			return s.execute(ctx, portal.Step(statement, portal.Params))
		},
	})
	return tag, sqlerr.Unlocate(err)
}

// defineOnly is define, but fills no table from a query.
func (s *session) defineOnly(ctx context.Context, portal *pgwire.Portal) (tag string, err error) {
	s.recordDefinition()
	err = ddl.Run(ctx, s.tx, s.writer.Keys, portal.Statement, func(sql string) (err error) {
		tag, err = s.run(ctx, portal, sql, portal.Params)
		return err
	})
	if err == nil && portal.Statement.Tree.GetIndexStmt() != nil {
		err = s.noteIndexed(ctx, s.tx.NamedTables(), false)
	}
	return tag, err
}
