// Package resolve finds the encrypted tables behind a statement's names, and restates
// the statement so that rows can be spliced over them without changing its meaning.
//
// It takes two kinds of step, until neither is left. It gives an alias to a table that
// only its schema tells from another, as spliced rows have no schema. And it expands
// views, which the sidecar would run over the empty shadows.
package resolve

import (
	"context"

	"github.com/jackc/pgx/v5/pgproto3"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/allow"
	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/sidecar"
	"blindrank/internal/trusted/txn"
	"blindrank/sqlparse"
)

const (
	// maxViewDepth stops views that are defined by each other.
	maxViewDepth = 32
	// maxGrowth, in bytes, stops views that each use the one before several times.
	maxGrowth = 16 << 20
)

// Statement binds a statement that tx.Inspection describes. It returns a copy of
// given with its Tables, Traits and Evaluate, and perhaps with another Statement.
func Statement(ctx context.Context, tx *txn.Tx, given query.Bound) (*query.Bound, error) {
	b := &given
	b.Evaluate = func(sql string, params []query.Param) (uint32, [][]byte, error) {
		return evaluate(ctx, tx.Conn, b.Reading, sql, params)
	}
	r := resolver{tx: tx, bound: b, checked: b.Tree.GetSelectStmt() != nil && !b.Writes()}
	maxLength := len(b.SQL) + maxGrowth
	found := tx.Inspection
	for range 2 * (maxViewDepth + 1) { // each level of views may need aliases first
		b.Traits, r.relations = found.Functions, found.Relations
		restated, err := r.step(ctx)
		if err != nil {
			return nil, err
		}
		if restated == "" {
			return b, nil
		}
		if len(restated) > maxLength {
			return nil, sqlerr.New(sqlerr.StatementTooComplex, "Name fewer views.", "the statement's views expand to over %d MiB", maxGrowth>>20)
		}
		statements, err := sqlparse.Parse(restated)
		if err != nil {
			return nil, sqlerr.Unlocate(err)
		}
		b.Statement = statements[0]
		found, err = tx.Conn.Resolve(ctx, b.Statement)
		if err != nil {
			return nil, err
		}
	}
	return nil, sqlerr.New(sqlerr.StatementTooComplex, "Look for a view that is defined by itself.",
		"views are nested more than %d deep", maxViewDepth)
}

type resolver struct {
	tx        *txn.Tx
	bound     *query.Bound
	relations []sidecar.Relation // what each of the bound statement's stands for
	// The spliced statement names no table, so the sidecar cannot check its grants.
	// checked is set if binding it has done that, with each view's owner's rights.
	checked bool
}

// step fills in the statement's tables, and returns its next form, or "" if it needs none.
func (r *resolver) step(ctx context.Context) (restated string, err error) {
	if err := r.findTables(ctx); err != nil {
		return "", err
	}
	if contested := r.contested(); len(contested) > 0 {
		return r.giveAliases(ctx, contested)
	}
	return r.expandViews()
}

func (r *resolver) findTables(ctx context.Context) error {
	b := r.bound
	b.Tables = make([]*schema.Table, len(b.Relations))
	tables := map[uint32]*schema.Table{} // all mentions of a table share one value
	for i, found := range r.relations {
		if tables[found.OID] == nil {
			t, err := r.tx.Table(ctx, found.OID)
			if err != nil {
				return err
			}
			tables[found.OID] = t
		}
		b.Tables[i] = tables[found.OID]
		if err := r.check(i); err != nil {
			return err
		}
	}
	return nil
}

// check refuses a relation that the role may not use, or that the proxy cannot stand in for.
func (r *resolver) check(i int) error {
	relation, found := &r.bound.Relations[i], r.relations[i]
	isView := found.View != ""
	unknown := !isView && !r.tx.Catalog.Known(found.OID) && !found.System() && !found.Temporary
	switch {
	case r.replaceable(i) && !r.checked && (!found.Readable || relation.Locking != nil && !found.Lockable):
		return sqlerr.New(sqlerr.InsufficientPrivilege, "", "permission denied for table %s", relation.Node.Relname)
	case isView && (relation.Written || relation.Node == r.bound.Tree.GetCopyStmt().GetRelation()):
		return sqlerr.Unsupported("Name its table instead, or use COPY (SELECT …).", "view %s can only be selected from", relation.SQL())
	case relation.Isolated && relation.Locking != nil:
		return errCannotLock
	case unknown && r.tx.KeepsSnapshot: // a view that is newer than the snapshot cannot be printed
		return sqlerr.Concurrent()
	case unknown:
		return sqlerr.Unsupported(allow.SeeManual, "%s is not an encrypted table", relation.SQL())
	}
	return nil
}

// replaceable reports whether something else will stand in a relation's place. A
// write's target stays in the text.
func (r *resolver) replaceable(i int) bool {
	return !r.bound.Relations[i].Written && (r.bound.Tables[i] != nil || r.relations[i].View != "")
}

// columnNames returns those of the statement's encrypted tables and views.
func (r *resolver) columnNames() query.ColumnNames {
	names := r.bound.ColumnNames()
	for i, found := range r.relations {
		if found.View != "" {
			names[i] = found.Facts.Columns
		}
	}
	return names
}

// evaluate is a [query.Bound]'s Evaluate.
func evaluate(ctx context.Context, conn *sidecar.Conn, reading query.Reading, sql string, params []query.Param) (oid uint32, values [][]byte, err error) {
	description, rows, err := conn.RowsAs(ctx, reading, sql, params, pgproto3.BinaryFormat)
	if err != nil {
		return 0, nil, sqlerr.Unlocate(err)
	}
	for _, row := range rows {
		values = append(values, row[0])
	}
	return description.Fields[0].DataTypeOID, values, nil
}
