// Package ddl runs the statements that define things, on rows too where they need them.
package ddl

import (
	"context"
	"fmt"
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/allow"
	"blindrank/internal/trusted/catalog"
	"blindrank/internal/trusted/foreign"
	"blindrank/internal/trusted/paperindex"
	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/shadow"
	"blindrank/internal/trusted/sidecar"
	"blindrank/internal/trusted/spool"
	"blindrank/internal/trusted/txn"
	"blindrank/internal/trusted/vault"
	"blindrank/internal/trusted/write"
	"blindrank/sqlparse"
)

type job struct {
	tx        *txn.Tx
	keys      *foreign.Enforcer
	statement *query.Statement
}

// Run runs a statement of transactional DDL. It has run apply its text to the sidecar.
func Run(ctx context.Context, w *write.Writer, statement *query.Statement, run func(sql string) error) (err error) {
	j := &job{tx: w.Tx(), keys: w.Keys, statement: statement}
	d := catalog.Definition{Statement: statement}
	if d.Tree.GetCreateStmt() == nil {
		j.tx.Compactor.Yield()
	}
	d.Run = func() error { return run(d.SQL) }
	if d.Statement, d.Index, err = plainIndex(d.Statement); err != nil {
		return err
	}
	if d.Statement, err = hashPassword(d.Statement); err != nil {
		return err
	}
	// A waiting check holds values in the forms that the columns have now.
	if err := j.keys.CheckDeferred(ctx, func(*schema.ForeignKey) bool { return d.Tree.GetCreateStmt() == nil && d.Tree.GetIndexStmt() == nil }); err != nil {
		return err
	}
	stale := j.tx.KeepsSnapshot && j.tx.Vault.InTransaction() && !j.tx.Defined
	j.tx.Defined = true
	if err := j.tx.BeginStorage(ctx); err != nil {
		return err
	}
	if d.Tree.GetTruncateStmt() != nil {
		return j.truncate(ctx, d.Run)
	}
	return j.migrate(ctx, d, stale)
}

// plainIndex restates index DDL for the sidecar: without CONCURRENTLY, which an
// empty shadow has no need of, and with a B-tree for one of the paper's indexes.
func plainIndex(s *query.Statement) (_ *query.Statement, paper *schema.PaperIndex, err error) {
	sql := s.SQL
	switch index := s.Tree.GetIndexStmt(); {
	case index.GetAccessMethod() == "sectopk" || index.GetAccessMethod() == "secjoin":
		if sql, paper, err = paperindex.Parse(s); err != nil {
			return nil, nil, err
		}
	case index.GetConcurrent() || s.Tree.GetDropStmt().GetConcurrent():
		rest := s.After(pg.Token_CONCURRENTLY)
		sql = strings.TrimSuffix(sql, rest)
		sql = sql[:len(sql)-len("CONCURRENTLY")] + rest
	default:
		return s, nil, nil
	}
	statements, err := sqlparse.Parse(sql)
	if err != nil {
		return nil, nil, err
	}
	return statements[0], paper, nil
}

// affected lists the tables whose rows a statement must see, and says whether it
// may change their values.
func (j *job) affected(ctx context.Context) (oids []uint32, converts bool, err error) {
	tree := j.statement.Tree
	needsRows := tree.GetIndexStmt().GetUnique()
	for _, node := range tree.GetAlterTableStmt().GetCmds() {
		kind := node.GetAlterTableCmd().Subtype
		needsRows = needsRows || allow.NeedsRows(kind)
		converts = converts || kind == pg.AlterTableType_AT_AlterColumnType || kind == pg.AlterTableType_AT_SetExpression
	}
	if needsRows {
		for i, relation := range j.statement.Relations {
			target := relation.Node == tree.GetAlterTableStmt().GetRelation() || relation.Node == tree.GetIndexStmt().GetRelation()
			if oid := j.tx.Inspection.Relations[i].OID; target && j.tx.Catalog.IsTable(oid) {
				return []uint32{oid}, converts, nil
			}
		}
	}
	// An enum's labels are stored in rows, and a domain's checks apply to them.
	if converts = tree.GetAlterEnumStmt().GetOldVal() != ""; converts || tree.GetAlterDomainStmt() != nil {
		oids, err = sidecar.JSON[[]uint32](ctx, j.tx.Conn, `SELECT pg_catalog.json_agg(DISTINCT attrelid::bigint) FROM pg_catalog.pg_attribute WHERE atttypid >= 16384`)
	}
	return slices.DeleteFunc(oids, func(oid uint32) bool { return !j.tx.Catalog.IsTable(oid) }), converts, err
}

// migrate runs DDL. If that must see a table's rows, they are put in its shadow,
// where PostgreSQL validates and converts them, and are then stored afresh.
func (j *job) migrate(ctx context.Context, d catalog.Definition, stale bool) error {
	oids, converts, err := j.affected(ctx)
	if err != nil {
		return err
	}
	if stale && len(oids) > 0 {
		return sqlerr.Unsupported("Use READ COMMITTED, or make it the transaction's first statement.",
			"this change needs the table's latest rows, which the transaction's snapshot may not have")
	}
	before, filled, err := j.fillShadows(ctx, oids)
	if err != nil {
		return err
	}
	created, err := j.tx.Catalog.Define(ctx, d)
	for _, oid := range j.tx.NamedTables() {
		var t *schema.Table
		if err == nil && d.Tree.GetGrantStmt() == nil {
			t, err = j.tx.Table(ctx, oid) // which refuses what cannot be honoured
			created = append(created, t)
		}
	}
	for i := 0; i < len(created) && err == nil; i++ {
		err = j.keys.CheckDefinition(ctx, created[i])
	}
	for i := 0; i < len(before) && err == nil; i++ {
		err = j.restore(ctx, before[i], converts)
	}
	for i := 0; i < len(filled) && err == nil; i++ {
		err = j.tx.Conn.Exchange(ctx, nil, sidecar.Call("SELECT pg_catalog.blindrank_empty($1)", fmt.Sprint(filled[i]))...)
	}
	if err == nil && d.Index != nil {
		err = paperindex.Build(ctx, j.tx, j.tx.NamedTables()[0])
	}
	return err
}

// fillShadows locks some tables and loads their rows, and those of the parents
// that PostgreSQL may check their foreign keys against.
func (j *job) fillShadows(ctx context.Context, oids []uint32) (tables []*schema.Table, filled []uint32, err error) {
	fill := func(oid uint32, mode sidecar.LockMode) (t *schema.Table, rows int, err error) {
		if t, err = j.tx.LockTable(ctx, oid, mode); err != nil || slices.Contains(filled, oid) {
			return t, 0, err
		}
		snapshot := j.tx.Vault.Snapshot(t)
		if err := j.tx.Load(ctx, snapshot); err != nil || snapshot.Rows == 0 {
			return t, 0, err
		}
		filled = append(filled, oid)
		var chunk []vault.Row
		err = j.tx.Vault.ReadAll(ctx, snapshot, func(row vault.Row) (err error) {
			if chunk = append(chunk, row.Clone()); len(chunk) == spool.MaxArrayRows {
				_, err = shadow.Load(ctx, j.tx, t, chunk)
				chunk = nil
			}
			return err
		})
		if err == nil {
			_, err = shadow.Load(ctx, j.tx, t, chunk)
		}
		return t, snapshot.Rows, err
	}
	retypes := slices.ContainsFunc(j.statement.Tree.GetAlterTableStmt().GetCmds(), func(n *pg.Node) bool {
		kind := n.GetAlterTableCmd().Subtype
		return kind == pg.AlterTableType_AT_AlterColumnType || kind == pg.AlterTableType_AT_ValidateConstraint
	})
	var related []uint32
	for _, oid := range oids {
		t, rows, err := fill(oid, sidecar.AccessExclusive)
		if err != nil {
			return nil, nil, err
		}
		if tables = append(tables, t); rows > 0 {
			related = append(related, j.tx.NamedTables()...)
		}
		for i := 0; i < len(t.ForeignKeys) && retypes && rows > 0; i++ {
			related = append(related, t.ForeignKeys[i].Parent, t.ForeignKeys[i].Child)
		}
	}
	for i := 0; i < len(related) && err == nil; i++ {
		_, _, err = fill(related[i], sidecar.ShareRowExclusive)
	}
	return tables, filled, err
}

// restore stores a table afresh from its shadow, unless what is stored still fits it.
func (j *job) restore(ctx context.Context, before *schema.Table, converted bool) error {
	t, err := j.tx.Table(ctx, before.OID)
	if err != nil {
		return err
	}
	sameColumn := func(a, b schema.Column) bool { return a.Number == b.Number }
	newKey := func(key schema.UniqueKey) bool {
		return !slices.ContainsFunc(before.UniqueKeys, func(old schema.UniqueKey) bool {
			return slices.Equal(old.Columns, key.Columns) && old.NullsNotDistinct == key.NullsNotDistinct
		})
	}
	if !converted && slices.EqualFunc(before.Columns, t.Columns, sameColumn) && !slices.ContainsFunc(t.UniqueKeys, newKey) {
		return nil
	}
	if err := j.tx.Vault.Recreate(ctx, t); err != nil {
		return err
	}
	j.tx.Wrote(t, 1<<17, nil) // its sorted lists are gone
	writer := j.tx.Vault.Writer(t)
	defer writer.Abandon()
	if err := shadow.Drain(ctx, j.tx, t, func(row schema.Row) error { return writer.Add(ctx, row) }); err != nil {
		return err
	}
	return writer.Flush(ctx)
}

func (j *job) truncate(ctx context.Context, run func() error) error {
	if err := run(); err != nil {
		return err
	}
	// It has succeeded, so it has reached every table that refers to one of its own.
	for oids, i := j.tx.NamedTables(), 0; i < len(oids); i++ {
		t, err := j.tx.Table(ctx, oids[i])
		if err == nil {
			err = j.tx.Vault.Recreate(ctx, t)
		}
		if err != nil {
			return err
		}
		for _, key := range t.ForeignKeys {
			if !slices.Contains(oids, key.Child) {
				oids = append(oids, key.Child)
			}
		}
	}
	return nil
}
