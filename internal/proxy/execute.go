package proxy

import (
	"context"
	"slices"
	"time"

	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/pgwire"
	"blindrank/internal/query"
	"blindrank/internal/schema"
	"blindrank/internal/sidecar"
	"blindrank/internal/sqlerr"
)

// A job is one execution of a statement that may involve storage.
type job struct {
	*session
	portal     *pgwire.Portal
	bound      query.Bound
	inspection *sidecar.Inspection
	started    time.Time
}

var errFailed = sqlerr.New(sqlerr.InFailedTransaction, "",
	"current transaction is aborted, commands ignored until end of transaction block")

func (s *session) execute(ctx context.Context, portal *pgwire.Portal) (string, error) {
	statement := portal.Statement
	class, err := classify(statement)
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
	if class == data || class == definition {
		if err := s.begin(ctx); err != nil {
			return "", err
		}
		s.tx.sequences = s.tx.sequences || slices.Contains(statement.Functions, "nextval") || slices.Contains(statement.Functions, "setval")
	}
	if class == data && !slices.ContainsFunc(statement.Relations, mayBeShadow) {
		return s.passOn(ctx, portal)
	}

	j := &job{session: s, portal: portal, started: time.Now()}
	if j.inspection, err = s.conn.Inspect(ctx, statement, portal.Params); err != nil {
		return "", err
	}
	ctx, cancel := withStatementTimeout(ctx, j.started, j.inspection.Timeout)
	defer cancel()
	switch class {
	case data:
		return j.data(ctx)
	case maintenance:
		return j.vacuum(ctx)
	default:
		return j.define(ctx, class)
	}
}

func mayBeShadow(r query.Relation) bool { return r.Written || r.Node.Schemaname != "pg_catalog" }

// changeState runs a statement that concerns the session alone.
func (s *session) changeState(ctx context.Context, portal *pgwire.Portal) (string, error) {
	tree := portal.Statement.Tree
	if deallocate := tree.GetDeallocateStmt(); deallocate != nil {
		if deallocate.Name == "" {
			return "DEALLOCATE ALL", s.client.Deallocate("")
		}
		return "DEALLOCATE", s.client.Deallocate(deallocate.Name)
	}
	if tree.GetDiscardStmt().GetTarget() == pg.DiscardMode_DISCARD_ALL { // cannot run in a block
		tag, err := s.passOn(ctx, portal)
		if err == nil {
			err = s.client.Deallocate("")
		}
		return tag, err
	}
	if err := checkSet(tree.GetVariableSetStmt()); err != nil {
		return "", err
	}
	if err := s.begin(ctx); err != nil {
		return "", err
	}
	tag, err := s.passOn(ctx, portal)
	if err == nil && tree.GetVariableSetStmt() != nil {
		err = s.checkDialect() // an error undoes the SET
	}
	return tag, err
}

// data runs a statement that reads or writes rows.
func (j *job) data(ctx context.Context) (string, error) {
	if err := j.checkResultType(); err != nil {
		return "", err
	}
	if err := j.resolve(ctx); err != nil {
		return "", err
	}
	if !slices.ContainsFunc(j.bound.Tables, func(t *schema.Table) bool { return t != nil }) {
		j.tx.sequences = j.tx.sequences || slices.ContainsFunc(j.bound.Relations, func(r query.Relation) bool { return r.Written })
		return j.passOn(ctx, j.portal)
	}
	target, err := j.writeTarget()
	if err != nil {
		return "", err
	}
	if target != nil || j.inspection.KeepsSnapshot() {
		if err := j.vault.Begin(ctx, j.inspection.KeepsSnapshot()); err != nil {
			return "", err
		}
	}
	read, err := j.planRead(ctx)
	if err != nil {
		return "", err
	}
	if j.bound.Tree.GetExplainStmt() != nil {
		return j.explain(ctx, read)
	}
	if read.provisional() != nil {
		return j.openRanked(ctx, read)
	}
	spliced, err := j.fetch(ctx, read)
	if err != nil {
		return "", err
	}
	var tag string
	if target != nil {
		tag, err = j.write(ctx, target, spliced)
	} else {
		tag, err = j.run(ctx, j.portal, spliced.sql, spliced.params)
	}
	if err != nil {
		return "", unlocate(err)
	}
	return tag, j.dropSpools(ctx, spliced)
}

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

func (j *job) define(ctx context.Context, class class) (tag string, err error) {
	run := func() (err error) {
		tag, err = j.passOn(ctx, j.portal)
		return err
	}
	switch {
	case class == definition:
		j.tx.defined = true
		if err = j.vault.Begin(ctx, j.inspection.KeepsSnapshot()); err == nil {
			err = j.catalog.Define(ctx, j.portal.Statement, run)
		}
	case j.conn.Status != sidecar.Idle:
		err = run() // for PostgreSQL's own refusal
	default:
		err = j.catalog.DefineDatabase(ctx, j.portal.Statement, run)
	}
	return tag, err
}

func (j *job) vacuum(ctx context.Context) (string, error) {
	if len(j.portal.Statement.Relations) == 0 {
		defer j.mute(sqlerr.Warning)() // one for each of the sidecar's own catalogs, which are skipped
	}
	tag, err := j.passOn(ctx, j.portal)
	if err != nil || j.conn.Status != sidecar.Idle { // ANALYZE may run in a block, but VACUUM in storage may not
		return tag, err
	}
	if err := j.resolve(ctx); err != nil {
		return "", err
	}
	tables := j.bound.Tables
	if len(tables) == 0 {
		tables, err = j.catalog.Tables(ctx)
	}
	for _, t := range tables {
		if t != nil && err == nil {
			err = j.vault.Vacuum(ctx, t)
		}
	}
	return tag, err
}
