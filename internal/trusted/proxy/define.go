package proxy

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/catalog"
	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/sidecar"
	"blindrank/internal/trusted/vault"
	"blindrank/sqlparse"
)

// alterations has the forms of ALTER TABLE that are allowed, and whether each
// needs the rows. On an empty shadow those would succeed blindly.
var alterations = map[pg.AlterTableType]bool{
	pg.AlterTableType_AT_AddColumn: true, pg.AlterTableType_AT_DropColumn: true, pg.AlterTableType_AT_AlterColumnType: true,
	pg.AlterTableType_AT_SetNotNull: true, pg.AlterTableType_AT_AddConstraint: true, pg.AlterTableType_AT_ValidateConstraint: true,
	pg.AlterTableType_AT_SetExpression: true,

	pg.AlterTableType_AT_ColumnDefault: false, pg.AlterTableType_AT_DropNotNull: false, pg.AlterTableType_AT_DropExpression: false,
	pg.AlterTableType_AT_DropConstraint: false, pg.AlterTableType_AT_AlterConstraint: false, pg.AlterTableType_AT_ChangeOwner: false,
	pg.AlterTableType_AT_AddIdentity: false, pg.AlterTableType_AT_SetIdentity: false, pg.AlterTableType_AT_DropIdentity: false,
	pg.AlterTableType_AT_SetStatistics: false, pg.AlterTableType_AT_SetStorage: false, pg.AlterTableType_AT_SetCompression: false,
	pg.AlterTableType_AT_SetRelOptions: false, pg.AlterTableType_AT_ResetRelOptions: false, pg.AlterTableType_AT_ReplicaIdentity: false,
	pg.AlterTableType_AT_ClusterOn: false, pg.AlterTableType_AT_DropCluster: false, pg.AlterTableType_AT_DisableRowSecurity: false,
}

func (j *job) define(ctx context.Context, class class) (tag string, err error) {
	d := catalog.Definition{Statement: j.portal.Statement}
	if d.Tree.GetCreateStmt() == nil {
		j.proxy.compactor.yield()
	}
	d.Run = func() (err error) {
		tag, err = j.run(ctx, j.portal, d.SQL, nil)
		return err
	}
	if class == database {
		if j.conn.Status != sidecar.Idle {
			err = d.Run() // for PostgreSQL's own refusal
		} else if err = j.catalog.DefineDatabase(ctx, d.Statement, d.Run); errors.Is(err, catalog.ErrDiverged) {
			j.proxy.stop(catalog.ErrDiverged)
		}
		return tag, err
	}
	if d.Statement, d.Index, err = plainIndex(d.Statement); err != nil {
		return "", err
	}
	if d.Statement, err = hashPassword(d.Statement); err != nil {
		return "", err
	}
	// A waiting check holds values in the forms that the columns have now.
	if err := j.checkDeferred(ctx, func(*schema.ForeignKey) bool { return d.Tree.GetCreateStmt() == nil && d.Tree.GetIndexStmt() == nil }); err != nil {
		return "", err
	}
	stale := j.tx.snapshot && j.vault.InTransaction() && !j.tx.defined
	if j.tx.sequences = true; !j.tx.defined {
		j.tx.defined = true
		j.proxy.catalog.BeginChange()
	}
	if err := j.beginStorage(ctx); err != nil {
		return "", err
	}
	if d.Tree.GetTruncateStmt() != nil {
		err = j.truncate(ctx, d.Run)
	} else {
		err = j.migrate(ctx, d, stale)
	}
	return tag, err
}

// plainIndex restates index DDL for the sidecar: without CONCURRENTLY, which an
// empty shadow has no need of, and with a B-tree for one of the paper's indexes.
func plainIndex(s *query.Statement) (_ *query.Statement, paper *schema.PaperIndex, err error) {
	sql := s.SQL
	switch index := s.Tree.GetIndexStmt(); {
	case index.GetAccessMethod() == "sectopk" || index.GetAccessMethod() == "secjoin":
		if sql, paper, err = parsePaperIndex(s); err != nil {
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

// named lists the encrypted tables that the statement names.
func (j *job) named() (oids []uint32) {
	for _, relation := range j.inspection.Relations {
		if j.catalog.IsTable(relation.OID) && !slices.Contains(oids, relation.OID) {
			oids = append(oids, relation.OID)
		}
	}
	return oids
}

// affected lists the tables whose rows a statement must see, and says whether it
// may change their values.
func (j *job) affected(ctx context.Context) (oids []uint32, converts bool, err error) {
	tree := j.portal.Statement.Tree
	needsRows := tree.GetIndexStmt().GetUnique()
	for _, node := range tree.GetAlterTableStmt().GetCmds() {
		kind := node.GetAlterTableCmd().Subtype
		needsRows = needsRows || alterations[kind]
		converts = converts || kind == pg.AlterTableType_AT_AlterColumnType || kind == pg.AlterTableType_AT_SetExpression
	}
	if needsRows {
		for i, relation := range j.portal.Statement.Relations {
			target := relation.Node == tree.GetAlterTableStmt().GetRelation() || relation.Node == tree.GetIndexStmt().GetRelation()
			if oid := j.inspection.Relations[i].OID; target && j.catalog.IsTable(oid) {
				return []uint32{oid}, converts, nil
			}
		}
	}
	// An enum's labels are stored in rows, and a domain's checks apply to them.
	if converts = tree.GetAlterEnumStmt().GetOldVal() != ""; converts || tree.GetAlterDomainStmt() != nil {
		oids, err = sidecar.JSON[[]uint32](ctx, j.conn, `SELECT pg_catalog.json_agg(DISTINCT attrelid::bigint) FROM pg_catalog.pg_attribute WHERE atttypid >= 16384`)
	}
	return slices.DeleteFunc(oids, func(oid uint32) bool { return !j.catalog.IsTable(oid) }), converts, err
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
	created, err := j.catalog.Define(ctx, d)
	for _, oid := range j.named() {
		var t *schema.Table
		if err == nil && d.Tree.GetGrantStmt() == nil {
			t, err = j.table(ctx, oid) // which refuses what cannot be honoured
			created = append(created, t)
		}
	}
	for i := 0; i < len(created) && err == nil; i++ {
		err = j.checkForeignKeys(ctx, created[i])
	}
	for i := 0; i < len(before) && err == nil; i++ {
		err = j.restore(ctx, before[i], converts)
	}
	for i := 0; i < len(filled) && err == nil; i++ {
		err = j.conn.Exchange(ctx, nil, sidecar.Call("SELECT pg_catalog.blindrank_empty($1)", fmt.Sprint(filled[i]))...)
	}
	if err == nil && d.Index != nil {
		err = j.buildIndexes(ctx, j.named()[0], func(schema.Index) bool { return false })
	}
	return err
}

// fillShadows locks some tables and loads their rows, and those of the parents
// that PostgreSQL may check their foreign keys against.
func (j *job) fillShadows(ctx context.Context, oids []uint32) (tables []*schema.Table, filled []uint32, err error) {
	fill := func(oid uint32, mode sidecar.LockMode) (t *schema.Table, rows int, err error) {
		if t, err = j.lockTable(ctx, oid, mode); err != nil || slices.Contains(filled, oid) {
			return t, 0, err
		}
		snapshot := j.vault.Snapshot(t)
		if err := j.snapshot(ctx, snapshot); err != nil || snapshot.Rows == 0 {
			return t, 0, err
		}
		filled = append(filled, oid)
		var chunk []vault.Row
		err = j.vault.ReadAll(ctx, snapshot, func(row vault.Row) (err error) {
			if chunk = append(chunk, row.Clone()); len(chunk) == maxArrayRows {
				_, err = j.load(ctx, t, chunk)
				chunk = nil
			}
			return err
		})
		if err == nil {
			_, err = j.load(ctx, t, chunk)
		}
		return t, snapshot.Rows, err
	}
	retypes := slices.ContainsFunc(j.portal.Statement.Tree.GetAlterTableStmt().GetCmds(), func(n *pg.Node) bool {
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
			related = append(related, j.named()...)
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
	t, err := j.table(ctx, before.OID)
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
	if err := j.vault.Recreate(ctx, t); err != nil {
		return err
	}
	j.wrote(t, maxHeld, nil) // its sorted lists are gone
	writer := j.vault.Writer(t)
	defer writer.Abandon()
	if err := j.drain(ctx, t, func(row schema.Row) error { return writer.Add(ctx, row) }); err != nil {
		return err
	}
	return writer.Flush(ctx)
}

func (j *job) truncate(ctx context.Context, run func() error) error {
	if err := run(); err != nil {
		return err
	}
	// It has succeeded, so it has reached every table that refers to one of its own.
	for oids, i := j.named(), 0; i < len(oids); i++ {
		t, err := j.table(ctx, oids[i])
		if err == nil {
			err = j.vault.Recreate(ctx, t)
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
