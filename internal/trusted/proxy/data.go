package proxy

import (
	"context"
	"io"
	"slices"
	"time"

	"github.com/jackc/pgx/v5/pgproto3"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/allow"
	"blindrank/internal/trusted/explain"
	"blindrank/internal/trusted/fetch"
	"blindrank/internal/trusted/pgwire"
	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/resolve"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/splice"
	"blindrank/internal/trusted/write"
	"blindrank/sqlparse"
)

// groupingError is the SQLSTATE for a column that is neither grouped nor aggregated.
const groupingError = "42803"

// data runs a statement that reads or writes rows.
func (s *session) data(ctx context.Context, portal *pgwire.Portal, started time.Time) (string, error) {
	if err := checkResultType(portal.Fields, s.tx.Inspection.Fields); err != nil {
		return "", err
	}
	if err := s.checkCopy(ctx, portal); err != nil {
		return "", err
	}
	b, err := s.resolve(ctx, portal)
	if err != nil {
		return "", err
	}
	s.announce(allow.Data, b.Statement) // with its views expanded
	encrypted := slices.ContainsFunc(b.Tables, func(t *schema.Table) bool { return t != nil })
	switch {
	case !encrypted && s.mayDefine(b):
		return s.call(ctx, portal)
	case !encrypted:
		return s.passOn(ctx, portal)
	case b.SystemColumns:
		return "", sqlerr.Unsupported("Name rows by a unique key.", "encrypted tables have no ctid, xmin or other system columns")
	case s.tx.Inspection.ReadOnly && write.Needed(b) && executes(b.Statement):
		return "", s.refuseReadOnly(ctx, portal)
	case b.CurrentOf && write.Needed(b):
		return "", sqlerr.Unsupported("Name the row by a unique key.", "WHERE CURRENT OF is not supported on encrypted tables")
	}
	s.noteCursor(portal, b)
	// A statement that only locks rows looks to S1 like any other read.
	if b.Writes() && write.Needed(b) || s.tx.KeepsSnapshot {
		if err := s.tx.BeginStorage(ctx); err != nil {
			return "", err
		}
	}
	if b.Tree.GetExplainStmt() != nil {
		return s.explain(ctx, portal, b, started)
	}

	run := func(spliced *splice.Statement) (string, error) {
		tag, err := s.run(ctx, portal, spliced.SQL, spliced.Params)
		if sqlerr.Is(err, groupingError) { // the statement itself has passed, but retyped rows have no primary key
			return "", sqlerr.Unsupported("List all the columns in GROUP BY.",
				"GROUP BY cannot rely on the primary key of a table that is also used as a whole row in this way")
		}
		return tag, err
	}
	tablesLocked, err := s.lockForCursor(ctx, b)
	if err != nil {
		return "", err
	}
	if write.Needed(b) && !tablesLocked {
		_, tag, err := s.write(ctx, portal, b, run)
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

// resolve binds a portal's statement, which s.tx.Inspection describes.
func (s *session) resolve(ctx context.Context, portal *pgwire.Portal) (*query.Bound, error) {
	b, err := resolve.Statement(ctx, s.tx, query.Bound{
		Statement: portal.Statement, Params: portal.Params, Reading: portal.Reading, Suspends: portal.Suspends(),
	})
	if err != nil {
		return nil, err
	}
	if resumable(b.Statement) {
		b.RowLimit = portal.Limit
	}
	return b, nil
}

// checkCopy has the sidecar check a COPY of an encrypted table against its shadow,
// where the COPY itself will not meet that as it is.
func (s *session) checkCopy(ctx context.Context, portal *pgwire.Portal) error {
	statement := portal.Statement
	copying := statement.Tree.GetCopyStmt()
	if copying.GetRelation() == nil || len(s.tx.NamedTables()) == 0 {
		return nil
	}
	if !copying.IsFrom { // it will read a spool. This also locks the table.
		return s.tx.Conn.Exec(ctx, statement.SQL)
	}
	if !query.Option(copying.Options, "freeze", false) {
		return nil
	}
	// It will run in a savepoint, where FREEZE is refused. Stored rows have no need of it.
	noRows := func(*pgproto3.CopyInResponse, io.Writer) error { return nil }
	if _, err := s.tx.Conn.CopyIn(ctx, "COPY "+statement.Relations[0].SQL()+" FROM STDIN (FREEZE)", noRows); err != nil {
		return err
	}
	return restate(portal, statement.TurnOff(copying.Options, "freeze"))
}

// restate makes a portal run other SQL of the same meaning.
func restate(portal *pgwire.Portal, sql string) error {
	statements, err := sqlparse.Parse(sql)
	if err != nil {
		return sqlerr.Unlocate(err)
	}
	portal.Become(statements[0], portal.Params)
	return nil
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
		_, rows, err := s.tx.Conn.RowsAs(ctx, portal.Reading, spliced.SQL, spliced.Params, pgproto3.TextFormat)
		inner = nil
		for _, row := range rows {
			inner = append(inner, string(row[0]))
		}
		return "", err
	}
	var read *fetch.Read
	if options.Analyze && write.Needed(b) {
		read, _, err = s.write(ctx, portal, b, run)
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
