package proxy

import (
	"context"
	"slices"

	"github.com/jackc/pgx/v5/pgproto3"

	"blindrank/internal/query"
	"blindrank/internal/schema"
	"blindrank/internal/sidecar"
	"blindrank/internal/sqlerr"
	"blindrank/sqlparse"
)

// maxViewDepth stops views that are defined by each other.
const maxViewDepth = 32

// resolve expands the statement's views, and finds its encrypted tables.
func (j *job) resolve(ctx context.Context) error {
	statement, found := j.portal.Statement, j.inspection
	// The spliced statement names no table, so the sidecar cannot check its grants.
	// For a plain SELECT, binding it has done that, with each view's owner's rights.
	checked := statement.Tree.GetSelectStmt() != nil && !slices.ContainsFunc(statement.Relations, func(r query.Relation) bool { return r.Written })
	for depth := 0; ; depth++ {
		j.bound = query.Bound{
			Statement: statement, Params: j.portal.Params, Traits: found.Functions, RowLimit: j.portal.Limit,
			Tables:   make([]*schema.Table, len(statement.Relations)),
			Evaluate: func(sql string, params []query.Param) (uint32, [][]byte, error) { return j.evaluate(ctx, sql, params) },
		}
		views, err := j.lookUp(found.Relations, checked)
		if err != nil || len(views) == 0 || statement.Tree.GetVacuumStmt() != nil {
			return err
		}
		if depth == maxViewDepth {
			return sqlerr.New(sqlerr.StatementTooComplex, "Look for a view that is defined by itself.",
				"views are nested more than %d deep", maxViewDepth)
		}
		expanded, err := sqlparse.Parse(statement.Splice(views))
		if err != nil {
			return unlocate(err)
		}
		statement = expanded[0]
		if found, err = j.conn.Resolve(ctx, statement); err != nil {
			return err
		}
	}
}

// lookUp fills in the bound statement's tables, and returns its views' queries.
func (j *job) lookUp(relations []sidecar.Relation, checked bool) (views map[int]string, err error) {
	views = map[int]string{}
	for i, found := range relations {
		relation := &j.bound.Relations[i]
		t, known := j.catalog.Lookup(found.OID)
		switch j.bound.Tables[i] = t; {
		case (t != nil || found.View != "") && !checked && !relation.Written && !found.Readable:
			return nil, sqlerr.New(sqlerr.InsufficientPrivilege, "", "permission denied for table %s", relation.Node.Relname)
		case found.View != "" && (relation.Written || relation.Node == j.bound.Tree.GetCopyStmt().GetRelation()):
			return nil, sqlerr.Unsupported("Name its table instead, or use COPY (SELECT …).", "view %s can only be selected from", relation.SQL())
		case found.View != "":
			views[i] = "(" + found.View + ")"
		case !known && !found.System() && !found.Temporary:
			return nil, sqlerr.Unsupported(seeManual, "%s is not an encrypted table", relation.SQL())
		}
	}
	return views, nil
}

func (j *job) evaluate(ctx context.Context, sql string, params []query.Param) (oid uint32, values [][]byte, err error) {
	description, rows, err := j.conn.Rows(ctx, sql, params, pgproto3.BinaryFormat)
	if err != nil {
		return 0, nil, unlocate(err)
	}
	for _, row := range rows {
		values = append(values, row[0])
	}
	return description.Fields[0].DataTypeOID, values, nil
}
