package resolve

import (
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/sidecar"
	"blindrank/sqlparse"
)

// PostgreSQL stores a view with its names and literals already resolved. The proxy
// has only its text, which the session would resolve afresh. Nearly always that comes
// to the same, and the text goes into the statement as a subquery. When it might not,
// the view is isolated: read under settings of its own, and its tables read whole.

var errCannotLock = sqlerr.Unsupported("Lock the rows of its tables instead.",
	"cannot lock rows through a view that is used as a whole row, or that was defined under other settings")

// expandViews returns the statement with each view's query in its place, or "" if it has none.
func (r *resolver) expandViews() (string, error) {
	items := map[int]string{}
	for i, found := range r.relations {
		if found.View == "" {
			continue
		}
		item, err := r.expand(i)
		if err != nil {
			return "", err
		}
		items[i] = item
	}
	if len(items) == 0 {
		return "", nil
	}
	return r.bound.Splice(items), nil
}

// expand returns a FROM item that has a view's rows.
func (r *resolver) expand(i int) (string, error) {
	relation, facts := &r.bound.Relations[i], r.relations[i].Facts
	if facts.Replaced {
		return "", sqlerr.Concurrent()
	}
	v, err := readView(r.relations[i].View)
	if err != nil {
		return "", sqlerr.Unsupported("Define the view in another way.", "cannot read the query of view %s: %s", relation.SQL(), sqlerr.From(err).Message)
	}
	isolated := v.misread(facts)
	if !isolated && !r.bound.NeedsRowType(i, r.columnNames()) {
		return "(" + v.sql + ")", nil
	}
	if relation.Locking != nil {
		return "", errCannotLock
	}
	if !isolated {
		return fmt.Sprintf("pg_catalog.unnest(ARRAY(SELECT ROW(v.*)::%s FROM (%s) AS v))", facts.RowType, v.sql), nil
	}
	if v.findsOperators && (facts.Unusable || overlap(facts.Needed, facts.Avoided)) {
		return "", sqlerr.Unsupported("Define it with ON and OPERATOR(schema.=), and grant USAGE on that schema.",
			"no search_path gives view %s the operators that it was defined with", relation.SQL())
	}
	path := "pg_catalog"
	for _, schema := range facts.Needed {
		path += ", " + pgx.Identifier{schema}.Sanitize()
	}
	return query.Isolate(v.sql, facts.RowType, path), nil
}

// A view is a view's query, and what in it depends on the session.
type view struct {
	sql string
	// findsOperators is set if it has syntax, such as USING, that looks for its
	// operators along search_path and has no place for their schema.
	findsOperators bool
	hasNullElement bool // in what may be an array's literal
	hasXML         bool
}

// readView takes a query as the sidecar prints it.
func readView(sql string) (*view, error) {
	statements, err := sqlparse.Parse(sql)
	if err != nil {
		return nil, err
	}
	s, v := statements[0], new(view)
	var edits []query.Edit
	for _, relation := range s.Relations {
		if relation.Node.Schemaname == "" { // or else a CTE or a temporary table could take its place
			edits = append(edits, relation.Replace("pg_catalog."+relation.SQL()))
		}
	}
	// Rows are compared by an operator for each field, but are printed with the
	// schema of the first field's, where the others may not be.
	comparesRows := func(operator []*pg.Node, location int32) {
		v.findsOperators = true
		if names := query.Names(operator); len(names) > 1 {
			start, ending := int(location), "."+names[1]+")"
			end := start + strings.Index(sql[start:], ending) + len(ending)
			edits = append(edits, query.Edit{Span: query.Span{Start: start, End: end}, Text: names[1]})
		}
	}
	query.Walk(s.Tree, func(m proto.Message) bool {
		switch n := m.(type) {
		case *pg.A_Expr:
			if n.Lexpr.GetRowExpr() != nil && (n.Rexpr.GetRowExpr() != nil || n.Rexpr.GetSubLink() != nil) {
				comparesRows(n.Name, n.Location)
			}
		case *pg.SubLink:
			if n.Testexpr.GetRowExpr() != nil {
				comparesRows(n.OperName, n.Location)
			}
		}
		v.note(m)
		return true
	})
	v.sql = query.Apply(sql, edits)
	return v, nil
}

func (v *view) note(m proto.Message) {
	switch n := m.(type) {
	case *pg.JoinExpr:
		v.findsOperators = v.findsOperators || n.IsNatural || len(n.UsingClause) > 0
	case *pg.CaseExpr:
		v.findsOperators = v.findsOperators || n.Arg != nil
	case *pg.A_Expr:
		v.findsOperators = v.findsOperators || slices.Contains(unnamedEquality, n.Kind)
	case *pg.A_Const:
		v.hasNullElement = v.hasNullElement || strings.Contains(n.GetSval().GetSval(), "NULL")
	case *pg.TypeName:
		v.hasXML = v.hasXML || slices.Contains(query.Names(n.Names), "xml")
	}
}

var unnamedEquality = []pg.A_Expr_Kind{pg.A_Expr_Kind_AEXPR_NULLIF, pg.A_Expr_Kind_AEXPR_DISTINCT, pg.A_Expr_Kind_AEXPR_NOT_DISTINCT}

// misread reports whether the session might take the query to mean something else.
func (v *view) misread(facts sidecar.ViewFacts) bool {
	offPath := slices.ContainsFunc(facts.Needed, func(schema string) bool { return !slices.Contains(facts.Path, schema) })
	return facts.TypeHidden ||
		v.findsOperators && (offPath || overlap(facts.Avoided, facts.Path)) ||
		v.hasNullElement && !facts.ArrayNulls ||
		v.hasXML && !facts.XMLContent
}

func overlap(a, b []string) bool {
	return slices.ContainsFunc(a, func(name string) bool { return slices.Contains(b, name) })
}
