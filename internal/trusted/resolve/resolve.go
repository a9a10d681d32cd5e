// Package resolve finds the encrypted tables behind a statement's names. It expands
// views itself, as the sidecar would run them over the empty shadows.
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

// maxViewDepth stops views that are defined by each other.
const maxViewDepth = 32

// Statement binds a statement that tx.Inspection describes. rowLimit is how many
// rows the client's Execute asks for.
func Statement(ctx context.Context, tx *txn.Tx, statement *query.Statement, params []query.Param, rowLimit uint32) (*query.Bound, error) {
	// The spliced statement names no table, so the sidecar cannot check its grants.
	// For a plain SELECT, binding it has done that, with each view's owner's rights.
	checked := statement.Tree.GetSelectStmt() != nil && !statement.Writes()
	found := tx.Inspection
	for range maxViewDepth + 1 {
		b := &query.Bound{
			Statement: statement, Params: params, Traits: found.Functions,
			Tables: make([]*schema.Table, len(statement.Relations)),
			Evaluate: func(sql string, params []query.Param) (uint32, [][]byte, error) {
				return evaluate(ctx, tx.Conn, sql, params)
			},
		}
		if !statement.Locks {
			b.RowLimit = rowLimit
		}
		views, err := lookUp(ctx, tx, b, found.Relations, checked)
		if err != nil || len(views) == 0 {
			return b, err
		}
		expanded, err := sqlparse.Parse(statement.Splice(views))
		if err != nil {
			return nil, sqlerr.Unlocate(err)
		}
		statement = expanded[0]
		if found, err = tx.Conn.Resolve(ctx, statement); err != nil {
			return nil, err
		}
	}
	return nil, sqlerr.New(sqlerr.StatementTooComplex, "Look for a view that is defined by itself.",
		"views are nested more than %d deep", maxViewDepth)
}

// lookUp fills in a bound statement's tables, and returns its views' queries.
func lookUp(ctx context.Context, tx *txn.Tx, b *query.Bound, relations []sidecar.Relation, checked bool) (views map[int]string, err error) {
	views = map[int]string{}
	tables := map[uint32]*schema.Table{} // all mentions of a table share one value
	for i, found := range relations {
		if tables[found.OID] == nil {
			if tables[found.OID], err = tx.Table(ctx, found.OID); err != nil {
				return nil, err
			}
		}
		b.Tables[i] = tables[found.OID]
		relation := &b.Relations[i]
		switch {
		case (b.Tables[i] != nil || found.View != "") && !checked && !permitted(relation, found):
			return nil, sqlerr.New(sqlerr.InsufficientPrivilege, "", "permission denied for table %s", relation.Node.Relname)
		case found.View != "" && (relation.Written || relation.Node == b.Tree.GetCopyStmt().GetRelation()):
			return nil, sqlerr.Unsupported("Name its table instead, or use COPY (SELECT …).", "view %s can only be selected from", relation.SQL())
		case found.View != "":
			views[i] = "(" + found.View + ")"
		case !tx.Catalog.Known(found.OID) && !found.System() && !found.Temporary:
			return nil, sqlerr.Unsupported(allow.SeeManual, "%s is not an encrypted table", relation.SQL())
		}
	}
	return views, nil
}

// permitted reports whether the role may read a relation, and lock it if the
// statement does. The sidecar checks a write's target, which stays in the text.
func permitted(relation *query.Relation, found sidecar.Relation) bool {
	if relation.Written {
		return true
	}
	return found.Readable && (relation.Locking == nil || found.Lockable)
}

// evaluate is a [query.Bound]'s Evaluate.
func evaluate(ctx context.Context, conn *sidecar.Conn, sql string, params []query.Param) (oid uint32, values [][]byte, err error) {
	description, rows, err := conn.Rows(ctx, sql, params, pgproto3.BinaryFormat)
	if err != nil {
		return 0, nil, sqlerr.Unlocate(err)
	}
	for _, row := range rows {
		values = append(values, row[0])
	}
	return description.Fields[0].DataTypeOID, values, nil
}
