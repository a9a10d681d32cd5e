package proxy

import (
	"context"
	"slices"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/allow"
	"blindrank/internal/trusted/ddl"
	"blindrank/internal/trusted/pgwire"
)

// define runs transactional DDL.
func (s *session) define(ctx context.Context, portal *pgwire.Portal) (tag string, err error) {
	s.recordDefinition()
	err = ddl.Run(ctx, s.tx, s.writer.Keys, portal.Statement, func(sql string) (err error) {
		tag, err = s.run(ctx, portal, sql, nil)
		return err
	})
	return tag, err
}

// runGuarded runs the one form of DO that is allowed: a definition, of which some
// errors are ignored.
func (s *session) runGuarded(ctx context.Context, portal *pgwire.Portal) (string, error) {
	inner, ignored, err := allow.Guarded(portal.Statement.Tree.GetDoStmt())
	if err != nil {
		return "", err
	}
	s.tx.Begin()
	s.tx.Conn.QueueSQL("SAVEPOINT blindrank_guard")
	guard := s.savepoint("")
	portal.Become(inner, nil)
	_, err = s.execute(ctx, portal)
	if err != nil {
		s.rollbackTo(ctx, guard)
	}
	s.release(ctx, guard)
	switch {
	case err == nil:
		err = s.tx.Conn.Exec(ctx, "RELEASE blindrank_guard")
	case slices.Contains(ignored, sqlerr.From(err).Code):
		err = s.tx.Conn.Exec(ctx, "ROLLBACK TO blindrank_guard; RELEASE blindrank_guard")
	}
	return "DO", sqlerr.Unlocate(err)
}
