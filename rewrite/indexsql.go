package rewrite

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgtype"
	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"blindrank/internal/trusted/meaning"
	"blindrank/internal/trusted/plan"
	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/schema"
)

// Whether two expressions are the same, or one condition implies another, depends on types,
// casts and the search_path. So the sidecar's own planner is asked, about a query of no rows.

// overTable returns an expression of one table's columns as SQL that names them bare. It
// refuses one that might give another value if it were evaluated apart from the statement.
func (s *scope) overTable(node *pg.Node, source *plan.Source) (sql string, ok bool) {
	node, ok = proto.CloneOf(node), !s.ChangesSettings()
	query.Walk(node, func(m proto.Message) bool {
		switch n := m.(type) {
		case *pg.ColumnRef:
			_, _, column := s.follow(&pg.Node{Node: &pg.Node_ColumnRef{ColumnRef: n}})
			if column == nil || column.Source != source {
				ok = false
			} else {
				n.Fields = []*pg.Node{pg.MakeStrNode(column.Name)}
			}
			return false
		case *pg.FuncCall:
			ok = ok && s.IsConstant(&pg.Node{Node: &pg.Node_FuncCall{FuncCall: &pg.FuncCall{Funcname: n.Funcname}}})
		case *pg.A_Expr, *pg.BoolExpr, *pg.NullTest, *pg.BooleanTest, *pg.CaseExpr, *pg.CaseWhen, *pg.CoalesceExpr, *pg.MinMaxExpr,
			*pg.RowExpr, *pg.A_ArrayExpr, *pg.TypeCast, *pg.TypeName, *pg.CollateClause, *pg.SQLValueFunction, *pg.NamedArgExpr,
			*pg.A_Const, *pg.ParamRef, *pg.List, *pg.String, *pg.Integer, *pg.Float, *pg.Boolean:
		default:
			ok = false
		}
		return ok
	})
	if !ok {
		return "", false
	}
	sql, err := meaning.Deparse(node)
	return "(" + sql + ")", err == nil
}

// usable reports whether the tree has every row that passes the conjuncts, and whether the
// session reads its expressions as they were meant.
func (f *fit) usable() bool {
	if !f.tree.Computed() {
		return true
	}
	expressions := []string{f.tree.Predicate}
	for _, key := range f.tree.Keys {
		expressions = append(expressions, key.SQL)
	}
	sql := "SELECT " + strings.TrimPrefix(strings.Join(expressions, ", "), ", ") + " FROM pg_catalog.unnest($1)"
	readable, err := f.Ask("SELECT pg_catalog.blindrank_may_read($1, $2)", query.Text(sql), query.Param{Type: f.source.Table.ArrayType})
	if err != nil || !readable[0].Is(true) {
		return false
	}
	if f.tree.Predicate == "" {
		return true
	}
	var premises []string
	for _, c := range f.conjuncts {
		if sql, ok := c.scope.overTable(c.node, f.source); ok {
			premises = append(premises, sql)
		}
	}
	return premises != nil && f.implies(strings.Join(premises, " AND "), f.tree.Predicate)
}

// isKey reports whether an expression has a key's value, and compares as it does.
func (f *fit) isKey(s *scope, node *pg.Node, key *schema.TreeKey) bool {
	_, _, column := s.follow(node)
	if key.Column != 0 {
		if cast := s.reader().CastToText(node); cast != nil && cast.Varying() {
			column = cast
		}
		return column != nil && column.Source == f.source && column.Number == key.Column
	}
	sql, ok := s.overTable(node, f.source)
	if column != nil || !ok {
		return false
	}
	outputs := f.explain(sql+", "+key.SQL, "true").Output
	return len(outputs) == 2 && outputs[0] == outputs[1]
}

// implies reports whether the sidecar can prove that every row that passes one condition passes another.
func (f *fit) implies(premise, conclusion string) bool {
	const set = "SELECT pg_catalog.set_config('constraint_exclusion', $1, true)"
	before, err := f.Ask("SELECT pg_catalog.current_setting('constraint_exclusion')")
	if err != nil {
		return false
	}
	_, _ = f.Ask(set, query.Text("on")) // Plan returns any failure
	refuted := f.explain("", "("+premise+") AND ("+conclusion+") IS NOT TRUE").Filter == "false"
	_, _ = f.Ask(set, query.Param{Type: pgtype.TextOID, Value: before[0].Binary})
	return refuted
}

// A sketch is the top of one of the sidecar's plans.
type sketch struct {
	Output []string
	Filter string `json:"One-Time Filter"`
}

// explain returns the plan of a SELECT from rows of the table's type.
func (f *fit) explain(selected, condition string) sketch {
	params := append(slices.Clone(f.Params), query.Param{Type: f.source.Table.ArrayType})
	sql := fmt.Sprintf("EXPLAIN (VERBOSE, FORMAT JSON) SELECT %s FROM pg_catalog.unnest($%d) WHERE %s", selected, len(params), condition)
	var plans [1]struct{ Plan sketch }
	if lines, err := f.Ask(sql, params...); err == nil {
		_ = json.Unmarshal(lines[0].Binary, &plans) // what it cannot read proves nothing
	}
	return plans[0].Plan
}
