package proxy

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgproto3"
	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/sidecar"
	"blindrank/internal/trusted/vault"
)

// maxAttempts bounds the restarts of a statement, each of which means that
// another transaction has committed.
const maxAttempts = 10_000

var errConcurrent = sqlerr.New(sqlerr.SerializationFailure, "Run the transaction again.", "could not serialize access due to concurrent update")

// shadowed lists the relations whose encrypted rows the statement changes or locks.
func (j *job) shadowed() (relations []int) {
	for i, t := range j.bound.Tables {
		if t != nil && j.bound.Relations[i].Shadowed() {
			relations = append(relations, i)
		}
	}
	return relations
}

// onlyAppends reports whether a relation is the target of a plain INSERT or COPY.
func (j *job) onlyAppends(i int) bool {
	r := &j.bound.Relations[i]
	return r.Inserts && !r.Upserts
}

// write runs a statement that changes or locks rows.
//
// It runs on shadows that hold the rows it may meet, and the changes then go to
// storage. If another transaction has changed one of those rows meanwhile, a READ
// COMMITTED statement starts again from a new snapshot.
func (j *job) write(ctx context.Context, run runner) (r *read, tag string, err error) {
	shadowed := j.shadowed()
	for i, relation := range j.bound.Relations {
		if relation.Written && j.bound.Tables[i] == nil || j.bound.Tree.GetCopyStmt().GetQuery() != nil || j.bound.Tree.GetDeclareCursorStmt() != nil {
			return nil, "", sqlerr.Unsupported("Use a statement of its own.",
				"a statement that writes or locks an encrypted table cannot be a cursor or COPY TO, or write a temporary table")
		}
	}
	if len(shadowed) == 1 && j.onlyAppends(shadowed[0]) {
		return j.append(ctx, j.bound.Tables[shadowed[0]], run)
	}
	for attempt := 1; ; attempt++ {
		depth, deferred := j.vault.Savepoint(), j.tx.deferral
		j.portal.Hold()
		r, tag, err = j.attempt(ctx, run)
		again := errors.Is(err, errSkipped) || errors.Is(err, errShadowDeadlock) ||
			sqlerr.Is(err, sqlerr.SerializationFailure) && !j.tx.snapshot
		if err != nil {
			j.tx.deferral = deferred
			j.vault.RollbackTo(ctx, depth)
		}
		if j.vault.Release(ctx, depth); err == nil {
			j.portal.Release()
		}
		if !again || attempt == maxAttempts || j.conn.Status != sidecar.Active {
			return r, tag, err
		}
	}
}

var (
	errSkipped = errors.New("rows were skipped")
	// Two sessions may load the same rows into a shadow in different orders.
	errShadowDeadlock = errors.New("deadlock in a shadow")
)

func (j *job) attempt(ctx context.Context, run runner) (r *read, tag string, err error) {
	if r, err = j.planRead(ctx); err != nil {
		return nil, "", err
	}
	s, err := j.fetch(ctx, r)
	if err != nil {
		return nil, "", err
	}
	for _, i := range j.shadowed() {
		s.shadow(j.bound.Tables[i])
	}
	for again := true; again && err == nil; {
		j.portal.Hold()
		err = j.onShadows(ctx, s.shadows, func() (err error) {
			tag, err = run(s)
			return unlocate(err)
		})
		if sqlerr.Is(err, sqlerr.DeadlockDetected) {
			return nil, "", errors.Join(err, errShadowDeadlock)
		}
		if err == nil {
			again, err = j.findConflicts(ctx, r, s)
		}
	}
	for i := 0; i < len(s.shadows) && err == nil; i++ {
		err = j.lock(ctx, s.shadows[i])
	}
	if err == nil {
		err = j.apply(ctx, s.shadows)
	}
	if _, raced := errors.AsType[*vault.DuplicateError](err); raced && j.upserts() != nil {
		return nil, "", errConcurrent // the key was not there a moment ago
	}
	if err != nil {
		return nil, "", err
	}
	return r, tag, j.dropSpools(ctx, s)
}

func (j *job) upserts() (tables []*schema.Table) {
	for i, relation := range j.bound.Relations {
		if relation.Upserts {
			tables = append(tables, j.bound.Tables[i])
		}
	}
	return tables
}

// findConflicts gives an upsert's shadow the stored rows that share a key with
// its new ones, and reports whether there were any that it had not met.
func (j *job) findConflicts(ctx context.Context, r *read, s *spliced) (found bool, err error) {
	for _, t := range j.upserts() {
		sh := s.shadow(t)
		met := len(sh.rows)
		for _, key := range t.UniqueKeys {
			var values []schema.Key
			for _, row := range sh.added {
				if value, nulls := t.Key(key.Columns, row); nulls == 0 || key.NullsNotDistinct {
					values = append(values, value)
				}
			}
			if err == nil && len(values) > 0 {
				err = sh.add(rowSource{each: func(visit vault.Visitor) error { return j.vault.LookUp(ctx, t, key, values, visit) }}, nil)
			}
		}
		r.fetched += len(sh.rows) - met
		found = found || len(sh.rows) > met
	}
	return found, err
}

// lock takes in storage the row locks that the statement took in a shadow.
func (j *job) lock(ctx context.Context, sh *shadow) error {
	if len(sh.locked) == 0 {
		return nil
	}
	var clause *pg.LockingClause // none for the rows that an upsert passes over
	for i, relation := range j.bound.Relations {
		if j.bound.Tables[i] == sh.table && relation.Locking.GetStrength() > clause.GetStrength() {
			clause = relation.Locking
		}
	}
	shared := clause != nil && clause.Strength <= pg.LockClauseStrength_LCS_FORSHARE
	wait := map[pg.LockWaitPolicy]enginewire.Wait{pg.LockWaitPolicy_LockWaitError: enginewire.NoWait, pg.LockWaitPolicy_LockWaitSkip: enginewire.SkipLocked}[clause.GetWaitPolicy()]
	lost, err := j.vault.Lock(ctx, sh.table, sh.locked, shared, wait)
	switch {
	case sqlerr.Is(err, sqlerr.LockNotAvailable):
		return sqlerr.New(sqlerr.LockNotAvailable, "", `could not obtain lock on row in relation "%s"`, sh.table.Name)
	case err != nil || len(lost) == 0:
		return err
	case wait != enginewire.SkipLocked:
		return errConcurrent
	}
	maps.Copy(lost, j.skipped)
	j.skipped = lost
	return errSkipped
}

// apply stores what was done to some shadows, and then enforces the foreign keys.
func (j *job) apply(ctx context.Context, shadows []*shadow) error {
	for _, sh := range shadows {
		if err := j.vault.Replace(ctx, sh.table, sh.removed, sh.added); err != nil {
			return j.describeDuplicate(ctx, sh.table, err)
		}
		j.wrote(sh.table, len(sh.added), sh.removed)
	}
	for _, sh := range shadows {
		references := newReferences(sh.table)
		for _, row := range sh.added {
			if err := references.add(row); err != nil {
				return err
			}
		}
		if err := j.followRemovals(ctx, sh); err != nil {
			return err
		}
		if err := j.checkReferences(ctx, references.less(sh.removed)); err != nil {
			return err
		}
	}
	return nil
}

// wrote notes a write for the compactor.
func (j *job) wrote(t *schema.Table, added int, removed []vault.Row) {
	if j.tx.written == nil {
		j.tx.written, j.tx.deleted = map[uint32]int{}, map[enginewire.Handle]bool{}
	}
	j.tx.written[t.OID] += 1 + added/1024 + len(removed)/8
	for i := 0; i < len(removed) && j.tx.snapshot; i++ {
		j.tx.deleted[removed[i].Handle] = true
	}
}

// append runs a plain INSERT or a COPY, which meets no stored rows and so never
// starts again. Its rows stream to storage.
func (j *job) append(ctx context.Context, t *schema.Table, run runner) (r *read, tag string, err error) {
	if j.bound.Tree.GetCopyStmt() != nil { // binding it has locked nothing
		if t, err = j.lockTable(ctx, t.OID, sidecar.RowExclusive); err != nil {
			return nil, "", err
		}
	}
	if r, err = j.planRead(ctx); err != nil {
		return nil, "", err
	}
	writer, references := j.vault.Writer(t), newReferences(t)
	defer writer.Abandon()
	references.bulk = j.bound.Tree.GetCopyStmt() != nil
	tag, err = j.read(ctx, r, func(s *spliced) (tag string, err error) {
		err = j.inSavepoint(ctx, func() (bool, error) {
			if tag, err = run(s); err == nil {
				err = j.checkDialect() // the statement may have called set_config
			}
			if err != nil {
				return false, err
			}
			return true, j.drain(ctx, t, func(row schema.Row) error {
				if err := references.add(row); err != nil {
					return err
				}
				return writer.Add(ctx, row)
			}, sidecar.Call(undoSQL)...)
		})
		return tag, err
	})
	if err == nil {
		err = writer.Flush(ctx)
	}
	if err != nil {
		return nil, "", j.describeDuplicate(ctx, t, err)
	}
	j.wrote(t, references.count, nil)
	return r, tag, j.checkReferences(ctx, references)
}

// describeDuplicate words a unique violation as PostgreSQL does. Other errors pass.
func (s *session) describeDuplicate(ctx context.Context, t *schema.Table, err error) error {
	duplicate, ok := errors.AsType[*vault.DuplicateError](err)
	if !ok {
		return err
	}
	key, err := s.describeKey(ctx, t, duplicate.Key.Columns, duplicate.Row, "pg_catalog.quote_ident")
	if err != nil {
		return err
	}
	e := sqlerr.New(sqlerr.UniqueViolation, "", `duplicate key value violates unique constraint "%s"`, duplicate.Key.Name)
	if e.SchemaName, e.TableName, e.ConstraintName = t.Schema, t.Name, duplicate.Key.Name; key != hiddenKey {
		e.Detail = key + " already exists."
	}
	return errors.Join(e, duplicate)
}

const hiddenKey = "Key"

// describeKey returns "Key (a, b)=(1, 2)", with quote applied to the names, or
// hiddenKey to a role that may not read those columns.
func (s *session) describeKey(ctx context.Context, t *schema.Table, columns []int, row schema.Row, quote string) (string, error) {
	var params []query.Param
	var selected, allowed []string
	for _, number := range columns {
		i := t.Index(number)
		params = append(params, text(t.Columns[i].Name),
			query.Param{Type: t.Columns[i].Type, Binary: true, Value: row[i]})
		selected = append(selected, fmt.Sprintf("%s($%d), $%d", quote, len(params)-1, len(params)))
		allowed = append(allowed, fmt.Sprintf("pg_catalog.has_column_privilege(%d, %d::smallint, 'SELECT')", t.OID, number))
	}
	_, rows, err := s.conn.Rows(ctx, "SELECT "+strings.Join(selected, ", ")+" WHERE "+strings.Join(allowed, " AND "), params, pgproto3.TextFormat)
	if err != nil || len(rows) == 0 {
		return hiddenKey, err
	}
	var names, values []string
	for pair := range slices.Chunk(rows[0], 2) {
		if pair[1] == nil {
			pair[1] = []byte("null")
		}
		names, values = append(names, string(pair[0])), append(values, string(pair[1]))
	}
	return fmt.Sprintf("Key (%s)=(%s)", strings.Join(names, ", "), strings.Join(values, ", ")), nil
}
