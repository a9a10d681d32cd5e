package proxy

import (
	"context"
	"slices"

	"github.com/jackc/pgx/v5/pgproto3"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/sidecar"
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
			Statement: statement, Params: j.portal.Params, Traits: found.Functions,
			Tables:   make([]*schema.Table, len(statement.Relations)),
			Evaluate: func(sql string, params []query.Param) (uint32, [][]byte, error) { return j.evaluate(ctx, sql, params) },
		}
		if !statement.Locks {
			j.bound.RowLimit = j.portal.Limit
		}
		views, err := j.lookUp(ctx, found.Relations, checked)
		if err != nil || len(views) == 0 {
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
func (j *job) lookUp(ctx context.Context, relations []sidecar.Relation, checked bool) (views map[int]string, err error) {
	views = map[int]string{}
	for i, found := range relations {
		relation := &j.bound.Relations[i]
		t, err := j.table(ctx, found.OID)
		if first := slices.IndexFunc(relations, func(r sidecar.Relation) bool { return r.OID == found.OID }); first < i {
			t = j.bound.Tables[first]
		}
		switch j.bound.Tables[i] = t; {
		case err != nil:
			return nil, err
		case (t != nil || found.View != "") && !checked && !relation.Written && !found.Readable:
			return nil, sqlerr.New(sqlerr.InsufficientPrivilege, "", "permission denied for table %s", relation.Node.Relname)
		case found.View != "" && (relation.Written || relation.Node == j.bound.Tree.GetCopyStmt().GetRelation()):
			return nil, sqlerr.Unsupported("Name its table instead, or use COPY (SELECT …).", "view %s can only be selected from", relation.SQL())
		case found.View != "":
			views[i] = "(" + found.View + ")"
		case !j.catalog.Known(found.OID) && !found.System() && !found.Temporary:
			return nil, sqlerr.Unsupported(seeManual, "%s is not an encrypted table", relation.SQL())
		}
	}
	return views, nil
}

// table returns the encrypted table that a relation is the shadow of, or nil. The
// transaction must have locked it.
func (s *session) table(ctx context.Context, oid uint32) (*schema.Table, error) {
	return s.catalog.Table(ctx, oid, func() (*sidecar.Conn, error) {
		if s.tx.snapshot && !s.tx.defined { // its view of the catalog may be old
			return s.adminConn(ctx)
		}
		return s.conn, nil
	})
}

// lockTable locks a table that the statement does not name, and returns it.
func (s *session) lockTable(ctx context.Context, oid uint32, mode sidecar.LockMode) (*schema.Table, error) {
	if err := s.conn.Lock(ctx, oid, mode); err != nil {
		return nil, err
	}
	return s.table(ctx, oid)
}

func (s *session) adminConn(ctx context.Context) (_ *sidecar.Conn, err error) {
	if s.admin == nil {
		s.admin, err = s.proxy.sidecar.Admin(ctx, s.database)
	}
	return s.admin, err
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
