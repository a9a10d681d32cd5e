package proxy

import (
	"context"
	"slices"
	"time"

	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/allow"
	"blindrank/internal/trusted/pgwire"
	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/setting"
	"blindrank/internal/trusted/sidecar"
)

var errFailed = sqlerr.New(sqlerr.InFailedTransaction, "",
	"current transaction is aborted, commands ignored until end of transaction block")

// maxNesting bounds statements that run each other, as EXECUTE and FETCH can.
const maxNesting = 100

// execute sends a portal's statement the way that its class goes.
func (s *session) execute(ctx context.Context, portal *pgwire.Portal) (string, error) {
	if s.nesting == maxNesting {
		return "", sqlerr.New(sqlerr.StatementTooComplex, "Look for a statement that executes itself.", "stack depth limit exceeded")
	}
	s.nesting++
	defer func() { s.nesting-- }()

	statement := portal.Statement
	class, err := allow.Classify(statement)
	switch {
	case class == allow.TransactionControl && err == nil:
		return s.controlTransaction(ctx, portal)
	case s.tx.Conn.Status == sidecar.Failed:
		return "", errFailed
	case err != nil:
		return "", err
	}
	if !portal.Opening && affectsPortals(class, statement) {
		if err := s.openPortals(ctx); err != nil {
			return "", err
		}
	}
	s.announce(class, statement)
	if class == allow.SessionState {
		return s.changeState(ctx, portal)
	}
	if err := s.tx.CheckDialect(); err != nil {
		return "", err
	}

	started := time.Now()
	calls := s.callsRoutine(statement)
	if class == allow.Data && !calls {
		tag, done, err := s.shortcut(ctx, portal, started)
		if done {
			return tag, err
		}
		s.memo.confirmed = false
	}
	if class == allow.Data {
		if err := s.putSizes(ctx, portal); err != nil {
			return "", err
		}
	}
	if err := s.reindexPlainly(portal); err != nil {
		return "", err
	}
	if class == allow.Data || class == allow.Routine || class == allow.Definition || statement.Tree.GetReindexStmt().GetRelation() != nil {
		s.tx.Begin()
	}
	declares := statement.Tree.GetDeclareCursorStmt() != nil
	if class == allow.Data && !declares && !calls && !slices.ContainsFunc(statement.Relations, mayBeShadow) {
		return s.passOn(ctx, portal)
	}
	if err := s.inspect(ctx, portal); err != nil {
		return "", err
	}
	ctx, cancel := s.tx.Inspection.WithTimeout(ctx, started)
	defer cancel()
	switch {
	case declares:
		return s.declare(ctx, portal, started)
	case class == allow.Data:
		return s.data(ctx, portal, started)
	case class == allow.Routine:
		return s.call(ctx, portal)
	case class == allow.Maintenance:
		return s.maintain(ctx, portal)
	case class == allow.Database:
		return s.defineDatabase(ctx, portal)
	default:
		return s.define(ctx, portal)
	}
}

// controlTransaction is control, with what the session's portals and memo need first.
func (s *session) controlTransaction(ctx context.Context, portal *pgwire.Portal) (string, error) {
	statement := portal.Statement.Tree.GetTransactionStmt()
	if s.memo.unsettled { // ROLLBACK TO may change settings back
		s.forget()
	}
	// A portal that was opened after the savepoint would not outlast a rollback to it.
	if statement.Kind == pg.TransactionStmtKind_TRANS_STMT_SAVEPOINT && s.tx.Conn.Status == sidecar.Active {
		if err := s.openPortals(ctx); err != nil {
			return "", err
		}
	}
	return s.control(ctx, portal, statement)
}

// announce comes before a statement runs, and again once its views are expanded.
func (s *session) announce(class allow.Class, statement *query.Statement) {
	if class != allow.Data || setsConfig(statement) || s.callsRoutine(statement) {
		s.forget()
	}
	if statement.Words["pg_prepared_statements"] || statement.Words["pg_prepared_statement"] {
		s.tx.Conn.DropOwn()
	}
	s.recordStatement(class, statement)
}

// setsConfig reports whether a data statement's own text changes a setting.
func setsConfig(statement *query.Statement) bool {
	return slices.Contains(statement.Functions, "set_config") || statement.Words["pg_settings"] && statement.Writes()
}

// affectsPortals reports whether a statement may change what an open query would
// return, or asks which are open.
func affectsPortals(class allow.Class, statement *query.Statement) bool {
	return class == allow.Definition || class == allow.Routine || statement.Tree.GetVariableSetStmt() != nil ||
		class == allow.Data && (statement.Writes() || setsConfig(statement) || listsCursors(statement))
}

func mayBeShadow(r query.Relation) bool { return r.Written || r.Node.Schemaname != "pg_catalog" }

// changeState runs a statement that concerns the session alone.
func (s *session) changeState(ctx context.Context, portal *pgwire.Portal) (string, error) {
	tree := portal.Statement.Tree
	switch {
	case tree.GetListenStmt() != nil:
		s.listens = true
	case tree.GetPrepareStmt() != nil:
		return s.prepare(ctx, portal)
	case tree.GetExecuteStmt() != nil:
		return s.executePrepared(ctx, portal)
	case tree.GetDeallocateStmt() != nil:
		return s.deallocate(ctx, portal, tree.GetDeallocateStmt().Name)
	case tree.GetDiscardStmt().GetTarget() == pg.DiscardMode_DISCARD_ALL:
		return s.discardAll(ctx, portal)
	case tree.GetFetchStmt() != nil:
		return s.fetchRows(ctx, portal)
	case tree.GetClosePortalStmt() != nil:
		return s.closeCursor(ctx, portal)
	}
	if err := setting.CheckSet(tree.GetVariableSetStmt()); err != nil {
		return "", err
	}
	s.tx.Begin()
	tag, err := s.passOn(ctx, portal)
	switch {
	case err != nil:
		return "", err
	case tree.GetVariableSetStmt() != nil:
		return tag, s.tx.CheckDialect() // an error undoes the SET
	case tree.GetConstraintsSetStmt() != nil:
		return tag, s.writer.SetConstraints(ctx, tree.GetConstraintsSetStmt())
	}
	return tag, nil
}

func (s *session) discardAll(ctx context.Context, portal *pgwire.Portal) (string, error) {
	tag, err := s.deallocate(ctx, portal, "")
	if err != nil {
		return "", err
	}
	s.closeAll(portal)
	return tag, nil
}
