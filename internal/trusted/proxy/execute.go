package proxy

import (
	"context"
	"slices"
	"time"

	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/trusted/pgwire"
	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/sidecar"
)

// A job is one execution of a statement that may involve storage.
type job struct {
	*session
	portal     *pgwire.Portal
	bound      query.Bound
	inspection *sidecar.Inspection
	started    time.Time
	skipped    map[enginewire.Handle]bool // rows that SKIP LOCKED has passed over
}

var errFailed = sqlerr.New(sqlerr.InFailedTransaction, "",
	"current transaction is aborted, commands ignored until end of transaction block")

func (s *session) execute(ctx context.Context, portal *pgwire.Portal) (string, error) {
	statement := portal.Statement
	class, err := classify(statement)
	if class != data || slices.Contains(statement.Functions, "set_config") {
		s.forget()
	}
	switch {
	case class == transactionControl && err == nil:
		return s.control(ctx, portal, statement.Tree.GetTransactionStmt())
	case s.conn.Status == sidecar.Failed:
		return "", errFailed
	case err != nil:
		return "", err
	case class == sessionState:
		return s.changeState(ctx, portal)
	}
	if err := s.checkDialect(); err != nil {
		return "", err
	}
	j := &job{session: s, portal: portal, started: time.Now()}
	if tag, done, err := j.shortcut(ctx, class); done {
		return tag, err
	}
	if class == data || class == definition || statement.Tree.GetReindexStmt().GetRelation() != nil {
		s.begin()
		s.tx.sequences = s.tx.sequences || slices.Contains(statement.Functions, "nextval") || slices.Contains(statement.Functions, "setval")
	}
	if class == data && !slices.ContainsFunc(statement.Relations, mayBeShadow) {
		return s.passOn(ctx, portal)
	}
	if err := j.inspect(ctx); err != nil {
		return "", err
	}
	ctx, cancel := withStatementTimeout(ctx, j.started, j.inspection.Timeout)
	defer cancel()
	switch class {
	case data:
		return j.data(ctx)
	case maintenance:
		return j.maintain(ctx)
	default:
		return j.define(ctx, class)
	}
}

func mayBeShadow(r query.Relation) bool { return r.Written || r.Node.Schemaname != "pg_catalog" }

// changeState runs a statement that concerns the session alone.
func (s *session) changeState(ctx context.Context, portal *pgwire.Portal) (tag string, err error) {
	tree := portal.Statement.Tree
	switch {
	case tree.GetDoStmt() != nil:
		return s.runGuarded(ctx, portal)
	case tree.GetPrepareStmt() != nil:
		return s.prepare(ctx, portal)
	case tree.GetExecuteStmt() != nil:
		return s.executePrepared(ctx, portal)
	case tree.GetDeallocateStmt() != nil:
		return s.deallocate(ctx, portal, tree.GetDeallocateStmt().Name)
	case tree.GetDiscardStmt().GetTarget() == pg.DiscardMode_DISCARD_ALL:
		return s.deallocate(ctx, portal, "")
	}
	if err := checkSet(tree.GetVariableSetStmt()); err != nil {
		return "", err
	}
	s.begin()
	switch tag, err = s.passOn(ctx, portal); {
	case err != nil:
	case tree.GetVariableSetStmt() != nil:
		err = s.checkDialect() // an error undoes the SET
	case tree.GetConstraintsSetStmt() != nil:
		err = s.setConstraints(ctx, tree.GetConstraintsSetStmt())
	}
	return tag, err
}

// beginStorage opens the storage transaction, at the client's isolation level.
func (j *job) beginStorage(ctx context.Context) error {
	step := map[string]enginewire.Step{"repeatable read": enginewire.BeginRepeatableRead, "serializable": enginewire.BeginSerializable}[j.inspection.Isolation]
	return j.vault.Begin(ctx, step)
}

// data runs a statement that reads or writes rows.
func (j *job) data(ctx context.Context) (string, error) {
	if err := j.checkResultType(); err != nil {
		return "", err
	}
	if j.memo.inspections[j.memoKey()] == j.inspection {
		j.portal.Epoch = sidecar.Epoch{Catalog: j.memo.catalog, Session: j.memo.epoch}
	}
	if err := j.resolve(ctx); err != nil {
		return "", err
	}
	j.tx.sequences = j.tx.sequences || slices.ContainsFunc(j.bound.Relations, func(r query.Relation) bool { return r.Written })
	if !slices.ContainsFunc(j.bound.Tables, func(t *schema.Table) bool { return t != nil }) {
		return j.passOn(ctx, j.portal)
	}
	if j.bound.SystemColumns {
		return "", sqlerr.Unsupported("Name rows by a unique key.", "encrypted tables have no ctid, xmin or other system columns")
	}
	shadowed := j.shadowed()
	if len(shadowed) > 0 || j.inspection.KeepsSnapshot() {
		if err := j.beginStorage(ctx); err != nil {
			return "", err
		}
	}
	if j.bound.Tree.GetExplainStmt() != nil {
		return j.explain(ctx)
	}
	run := func(s *spliced) (string, error) { return j.run(ctx, j.portal, s.sql, s.params) }
	if len(shadowed) > 0 {
		_, tag, err := j.write(ctx, run)
		return tag, err
	}
	read, err := j.planRead(ctx)
	if err != nil {
		return "", err
	}
	if read.provisional() != nil {
		return j.openRanked(ctx, read)
	}
	return j.read(ctx, read, run)
}

// read runs a statement that changes and locks nothing.
func (j *job) read(ctx context.Context, r *read, run runner) (string, error) {
	spliced, err := j.fetch(ctx, r)
	if err != nil {
		return "", err
	}
	tag, err := run(spliced)
	if err != nil {
		return "", unlocate(err)
	}
	return tag, j.dropSpools(ctx, spliced)
}

// A runner runs a spliced statement in the sidecar, and returns its command tag.
type runner func(*spliced) (string, error)

// checkResultType refuses a prepared statement whose table has been replaced by
// one of another shape: the client would misread the rows.
func (j *job) checkResultType() error {
	was, is := j.portal.Fields, j.inspection.Fields
	same := len(was) == len(is)
	for i := 0; same && i < len(was); i++ {
		same = was[i].DataTypeOID == is[i].DataTypeOID && string(was[i].Name) == string(is[i].Name)
	}
	if same {
		return nil
	}
	e := sqlerr.Unsupported("Prepare the statement again.", "cached plan must not change result type")
	e.Routine = "RevalidateCachedQuery" // what pgJDBC looks for
	return e
}
