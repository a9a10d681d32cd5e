package demand

import (
	"github.com/jackc/pgx/v5/pgtype"
	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/trusted/cell"
	"blindrank/internal/trusted/colread"
	"blindrank/internal/trusted/meaning"
	"blindrank/internal/trusted/plan"
	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/schema"
)

// outcomes is a set of the ways in which two values can compare.
type outcomes uint8

const (
	less outcomes = 1 << iota
	same
	greater
)

var comparisons = map[string]outcomes{"<": less, "<=": less | same, "=": same, ">": greater, ">=": greater | same, "<>": less | greater}

func (o outcomes) not() outcomes    { return o ^ (less | same | greater) }
func (o outcomes) mirror() outcomes { return o&same | o&less<<2 | o&greater>>2 }

// has takes −1, 0 or 1.
func (o outcomes) has(order int) bool { return o>>(order+1)&1 == 1 }

// maxAsked bounds the constants that a statement has the sidecar compute.
const maxAsked = 256

// A tester makes filters of one relation's rows. Where it cannot, it returns nil, which
// passes them all. NOT is pushed down to the tests, so that only ever keeps more rows.
type tester struct {
	*Demand
	scope    *scope
	relation int
}

// condition returns a filter for where a node is true, or if negated for where it is false.
func (t *tester) condition(node *pg.Node, negated bool) *colread.Filter {
	switch n := node.Node.(type) {
	case *pg.Node_BoolExpr:
		if n.BoolExpr.Boolop == pg.BoolExprType_NOT_EXPR {
			return t.condition(n.BoolExpr.Args[0], !negated)
		}
		var operands []*colread.Filter
		for _, arg := range n.BoolExpr.Args {
			operands = append(operands, t.condition(arg, negated))
		}
		return join((n.BoolExpr.Boolop == pg.BoolExprType_AND_EXPR) != negated, operands...)
	case *pg.Node_NullTest:
		return t.isNull(t.column(n.NullTest.Arg), (n.NullTest.Nulltesttype == pg.NullTestType_IS_NULL) != negated)
	case *pg.Node_ColumnRef:
		if c := t.column(node); c != nil && c.BaseType == pgtype.BoolOID {
			return t.test(c, func(value []byte) bool { return (value[0] == 0) == negated })
		}
	case *pg.Node_AExpr:
		return t.predicate(n.AExpr, negated)
	}
	return nil
}

func join(and bool, filters ...*colread.Filter) *colread.Filter {
	if and {
		return All(filters...)
	}
	return Any(filters...)
}

// column returns the relation's column that a node is, or nil. Views cast a varchar to text.
func (t *tester) column(node *pg.Node) *schema.Column {
	if cast := node.GetTypeCast(); cast != nil {
		inner := t.column(cast.Arg)
		if inner == nil || !inner.Varying() || t.session.CastType(cast.TypeName) != pgtype.TextOID {
			return nil
		}
		text := *inner
		text.BaseType = pgtype.TextOID
		return &text
	}
	// A composite's IS NULL looks at its fields, so types with no cells are left alone.
	if c := t.scope.find(node); c != nil && c.relation == t.relation && cell.Of(c.Column).Kind != cell.Opaque {
		return c.Column
	}
	return nil
}

// test returns a filter that NULL fails. passes may be nil.
func (t *tester) test(c *schema.Column, passes func(value []byte) bool) *colread.Filter {
	if passes == nil {
		return nil
	}
	i := t.bound.Tables[t.relation].Index(c.Number)
	return &colread.Filter{Columns: []int{c.Number}, Passes: func(row schema.Row) bool { return row[i] != nil && passes(row[i]) }}
}

func (t *tester) isNull(c *schema.Column, null bool) *colread.Filter {
	if c == nil {
		return nil
	}
	i := t.bound.Tables[t.relation].Index(c.Number)
	return &colread.Filter{Columns: []int{c.Number}, Passes: func(row schema.Row) bool { return (row[i] == nil) == null }}
}

// predicate reads a comparison, BETWEEN, IN, ANY, ALL or LIKE. The parser names IN "=", and NOT IN "<>".
func (t *tester) predicate(e *pg.A_Expr, negated bool) *colread.Filter {
	operator := query.BuiltinName(e.Name)
	wanted, compares := comparisons[operator]
	if negated {
		wanted = wanted.not()
	}
	items := e.Rexpr.GetList().GetItems()
	switch kind := e.Kind; {
	case kind == pg.A_Expr_Kind_AEXPR_BETWEEN && !negated || kind == pg.A_Expr_Kind_AEXPR_NOT_BETWEEN && negated:
		return All(t.compare(e.Lexpr, greater|same, items[0]), t.compare(e.Lexpr, less|same, items[1]))
	case kind == pg.A_Expr_Kind_AEXPR_BETWEEN || kind == pg.A_Expr_Kind_AEXPR_NOT_BETWEEN:
		return Any(t.compare(e.Lexpr, less, items[0]), t.compare(e.Lexpr, greater, items[1]))
	case (operator == "~~" || operator == "!~~") && (kind == pg.A_Expr_Kind_AEXPR_LIKE || kind == pg.A_Expr_Kind_AEXPR_OP):
		return t.like(e.Lexpr, e.Rexpr, (operator == "~~") != negated)
	case !compares:
	case kind == pg.A_Expr_Kind_AEXPR_OP:
		return t.compare(e.Lexpr, wanted, e.Rexpr)
	case kind == pg.A_Expr_Kind_AEXPR_IN && len(items) == 1: // PostgreSQL gives one item no common type
		return t.compare(e.Lexpr, wanted, items[0])
	case kind == pg.A_Expr_Kind_AEXPR_IN:
		return t.each(e.Lexpr, wanted, wanted != same, func(oid uint32) ([]meaning.Value, error) { return t.session.List(items, oid) })
	case kind == pg.A_Expr_Kind_AEXPR_OP_ANY || kind == pg.A_Expr_Kind_AEXPR_OP_ALL:
		all := (kind == pg.A_Expr_Kind_AEXPR_OP_ALL) != negated
		return t.each(e.Lexpr, wanted, all, func(oid uint32) ([]meaning.Value, error) { return t.session.Array(e.Rexpr, oid) })
	}
	return nil
}

// mayAsk counts one more constant.
func (t *tester) mayAsk() bool {
	t.asked++
	return t.asked <= maxAsked
}

// constant computes a node, if it has one value for the whole statement.
func (t *tester) constant(node *pg.Node, context uint32) (v meaning.Value, ok bool) {
	if node == nil || !t.session.IsConstant(node) || !t.mayAsk() {
		return v, false
	}
	v, err := t.session.Constant(node, context)
	return v, err == nil
}

func (t *tester) compare(left *pg.Node, wanted outcomes, right *pg.Node) *colread.Filter {
	c, other := t.column(left), t.column(right)
	switch {
	case c != nil && other != nil:
		return t.compareColumns(c, wanted, other)
	case other != nil:
		return t.compare(right, wanted.mirror(), left)
	case c == nil:
		return nil
	}
	v, ok := t.constant(right, c.BaseType)
	if !ok {
		return nil
	}
	return t.test(c, against(c, wanted, v))
}

func (t *tester) compareColumns(a *schema.Column, wanted outcomes, b *schema.Column) *colread.Filter {
	order := orderOf(cell.Of(a).Kind, cell.Of(b).Kind)
	if order == nil {
		return nil
	}
	table := t.bound.Tables[t.relation]
	i, j := table.Index(a.Number), table.Index(b.Number)
	return &colread.Filter{Columns: []int{a.Number, b.Number}, Passes: func(row schema.Row) bool {
		return row[i] != nil && row[j] != nil && wanted.has(order(row[i], row[j]))
	}}
}

// each compares a column with some constants, of which all or any must pass.
func (t *tester) each(node *pg.Node, wanted outcomes, all bool, compute func(subject uint32) ([]meaning.Value, error)) *colread.Filter {
	const few = 16 // are compared in turn
	c := t.column(node)
	if c == nil || !t.mayAsk() {
		return nil
	}
	values, err := compute(c.BaseType)
	switch {
	case err != nil || len(values) == 0:
		return nil
	case len(values) > few && (wanted == same && !all || wanted == same.not() && all):
		return t.test(c, among(c, values, !all))
	case len(values) > few:
		return nil
	}
	var tests []*colread.Filter
	for _, v := range values {
		tests = append(tests, t.test(c, against(c, wanted, v)))
	}
	return join(all, tests...)
}

func (t *tester) like(node, pattern *pg.Node, matches bool) *colread.Filter {
	c := t.column(node)
	if c == nil || !plan.IsText(c.BaseType) {
		return nil
	}
	v, ok := t.constant(pattern, pgtype.TextOID)
	if !ok || v.Binary == nil || v.OID != pgtype.TextOID && v.OID != pgtype.VarcharOID {
		return nil
	}
	match := likeMatcher(v.Binary)
	if match == nil {
		return nil
	}
	return t.test(c, func(value []byte) bool { return match(value) == matches })
}
