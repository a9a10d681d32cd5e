package proxy

import (
	"bytes"
	"context"
	"io"
	"slices"
	"time"

	"github.com/jackc/pgx/v5/pgproto3"
	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/allow"
	"blindrank/internal/trusted/explain"
	"blindrank/internal/trusted/fetch"
	"blindrank/internal/trusted/pgwire"
	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/resolve"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/setting"
	"blindrank/internal/trusted/sidecar"
	"blindrank/internal/trusted/splice"
	"blindrank/internal/trusted/write"
)

var errFailed = sqlerr.New(sqlerr.InFailedTransaction, "",
	"current transaction is aborted, commands ignored until end of transaction block")

// execute sends a portal's statement the way that its class goes.
func (s *session) execute(ctx context.Context, portal *pgwire.Portal) (string, error) {
	statement := portal.Statement
	class, err := allow.Classify(statement)
	if class != allow.Data || slices.Contains(statement.Functions, "set_config") {
		s.forget()
	}
	switch {
	case class == allow.TransactionControl && err == nil:
		return s.control(ctx, portal, statement.Tree.GetTransactionStmt())
	case s.tx.Conn.Status == sidecar.Failed:
		return "", errFailed
	case err != nil:
		return "", err
	}
	s.recordStatement(class, statement)
	if class == allow.SessionState {
		return s.changeState(ctx, portal)
	}
	if err := s.tx.CheckDialect(); err != nil {
		return "", err
	}

	started := time.Now()
	if class == allow.Data {
		if tag, done, err := s.shortcut(ctx, portal, started); done {
			return tag, err
		}
	}
	if class == allow.Data || class == allow.Definition || statement.Tree.GetReindexStmt().GetRelation() != nil {
		s.tx.Begin()
	}
	if class == allow.Data && !slices.ContainsFunc(statement.Relations, mayBeShadow) {
		return s.passOn(ctx, portal)
	}
	if err := s.inspect(ctx, portal); err != nil {
		return "", err
	}
	ctx, cancel := s.tx.Inspection.WithTimeout(ctx, started)
	defer cancel()
	switch class {
	case allow.Data:
		return s.data(ctx, portal, started)
	case allow.Maintenance:
		return s.maintain(ctx, portal)
	case allow.Database:
		return s.defineDatabase(ctx, portal)
	default:
		return s.define(ctx, portal)
	}
}

func mayBeShadow(r query.Relation) bool { return r.Written || r.Node.Schemaname != "pg_catalog" }

// changeState runs a statement that concerns the session alone.
func (s *session) changeState(ctx context.Context, portal *pgwire.Portal) (string, error) {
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

// data runs a statement that reads or writes rows.
func (s *session) data(ctx context.Context, portal *pgwire.Portal, started time.Time) (string, error) {
	if err := checkResultType(portal.Fields, s.tx.Inspection.Fields); err != nil {
		return "", err
	}
	s.renewEpoch(portal)
	b, err := resolve.Statement(ctx, s.tx, portal.Statement, portal.Params, portal.Limit)
	if err != nil {
		return "", err
	}
	s.recordStatement(allow.Data, b.Statement) // with its views expanded
	if !slices.ContainsFunc(b.Tables, func(t *schema.Table) bool { return t != nil }) {
		return s.passOn(ctx, portal)
	}
	if b.SystemColumns {
		return "", sqlerr.Unsupported("Name rows by a unique key.", "encrypted tables have no ctid, xmin or other system columns")
	}
	if s.tx.Inspection.ReadOnly && write.Needed(b) && executes(b.Statement) {
		return "", s.refuseReadOnly(ctx, portal)
	}
	if write.Needed(b) || s.tx.KeepsSnapshot {
		if err := s.tx.BeginStorage(ctx); err != nil {
			return "", err
		}
	}
	if b.Tree.GetExplainStmt() != nil {
		return s.explain(ctx, portal, b, started)
	}

	run := func(spliced *splice.Statement) (string, error) {
		return s.run(ctx, portal, spliced.SQL, spliced.Params)
	}
	if write.Needed(b) {
		_, tag, err := s.writer.Run(ctx, b, portal, run)
		return tag, err
	}
	read, err := fetch.Plan(ctx, s.tx, b)
	if err != nil {
		return "", err
	}
	if read.Provisional() != nil {
		return s.openRanked(ctx, portal, read)
	}
	return splice.Read(ctx, s.tx, read, run)
}

// executes reports whether a statement is run, and not only explained.
func executes(statement *query.Statement) bool {
	explained := statement.Tree.GetExplainStmt()
	return explained == nil || query.Option(explained.Options, "analyze", false)
}

// refuseReadOnly has the sidecar word the error for a write in a read-only
// transaction. It fails even if the sidecar does not, and relays no rows.
func (s *session) refuseReadOnly(ctx context.Context, portal *pgwire.Portal) error {
	refusal := sqlerr.New(sqlerr.ReadOnlyTransaction, "", "cannot change or lock an encrypted table in a read-only transaction")
	var err error
	if portal.Statement.Tree.GetCopyStmt().GetIsFrom() {
		_, err = s.tx.Conn.CopyIn(ctx, portal.Statement.SQL, func(*pgproto3.CopyInResponse, io.Writer) error { return refusal })
	} else {
		_, _, err = s.tx.Conn.Rows(ctx, portal.Statement.SQL, portal.Params, pgproto3.TextFormat)
	}
	if err != nil {
		return err
	}
	return refusal
}

// explain runs an EXPLAIN of a statement that has encrypted tables.
func (s *session) explain(ctx context.Context, portal *pgwire.Portal, b *query.Bound, started time.Time) (string, error) {
	options, err := explain.ReadOptions(b.Tree.GetExplainStmt())
	if err != nil {
		return "", err
	}
	var inner []string
	run := func(spliced *splice.Statement) (string, error) {
		_, rows, err := s.tx.Conn.Rows(ctx, spliced.SQL, spliced.Params, pgproto3.TextFormat)
		inner = nil
		for _, row := range rows {
			inner = append(inner, string(row[0]))
		}
		return "", err
	}
	var read *fetch.Read
	if options.Analyze && write.Needed(b) {
		read, _, err = s.writer.Run(ctx, b, portal, run)
	} else {
		read, err = fetch.Plan(ctx, s.tx, b)
		if err != nil {
			return "", err
		}
		read.Dry = !options.Analyze
		_, err = splice.Read(ctx, s.tx, read, run)
	}
	if err != nil {
		return "", err
	}
	lines, err := options.Lines(read, started, inner)
	if err != nil {
		return "", err
	}
	for _, line := range lines {
		portal.Row([][]byte{[]byte(line)}) // text and json are the same in binary
	}
	return "EXPLAIN", nil
}

// checkResultType refuses a prepared statement whose table has been replaced by
// one of another shape: the client would misread the rows.
func checkResultType(was, is []pgproto3.FieldDescription) error {
	same := func(a, b pgproto3.FieldDescription) bool {
		return a.DataTypeOID == b.DataTypeOID && bytes.Equal(a.Name, b.Name)
	}
	if slices.EqualFunc(was, is, same) {
		return nil
	}
	e := sqlerr.Unsupported("Prepare the statement again.", "cached plan must not change result type")
	e.Routine = "RevalidateCachedQuery" // what pgJDBC looks for
	return e
}
