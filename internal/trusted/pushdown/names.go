package pushdown

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"blindrank/internal/trusted/query"
)

// A term is what is known of an expression's value. The zero term is unknown.
type term struct {
	// node, if not nil, computes it from the bare columns of one relation.
	node     *pg.Node
	relation int
	// optional is set if an outer join may have no row of that relation.
	optional bool
	// among, if not nil, is a constant array that has every value it takes.
	among *pg.Node
}

// isColumn reports whether a term is one of a table's columns, as it is stored.
func (t term) isColumn() bool { return t.node.GetColumnRef() != nil }

// index returns the place in its table of a term that is a column.
func (a *analyzer) index(t term) int {
	table := a.Tables[t.relation]
	return table.Index(table.Column(query.Names(t.node.GetColumnRef().Fields)[0]).Number)
}

// A column is a term with a name.
type column struct {
	name string
	term
}

// A row is some columns, in the order of *.
type row struct {
	columns []column
	// open is set if there are others, at unknown places, whose names are unknown.
	open bool
}

func (r row) find(name string) (t term, found bool) {
	i := slices.IndexFunc(r.columns, func(c column) bool { return c.name == name })
	if i < 0 {
		return term{}, false
	}
	return r.columns[i].term, true
}

func (r row) then(next row) row {
	return row{columns: slices.Concat(r.columns, next.columns), open: r.open || next.open}
}

// renamed gives a row's first columns other names.
func (r row) renamed(names []*pg.Node) row {
	if r.open && len(names) > 0 {
		return row{open: true}
	}
	r.columns = slices.Clone(r.columns)
	for i, name := range query.Names(names[:min(len(names), len(r.columns))]) {
		r.columns[i].name = name
	}
	return r
}

// optional returns the row as it is on an outer join's side that may be missing.
func (r row) optional() row {
	r.columns = slices.Clone(r.columns)
	for i := range r.columns {
		r.columns[i].optional = true
	}
	return r
}

// An item is what a qualified name can refer to. One with no name may have any.
type item struct {
	schema, name string
	row
	relation int // if it is an encrypted table, or else none
}

// none stands for no relation.
const none = -1

// A namespace is some FROM items: the names that they provide, and what is known of their rows.
type namespace struct {
	row   // what bare names mean
	items []item
	outer *namespace // the enclosing query's, or nil if there is none or it is unknown

	// filterable has the relations of which a row matters only to the rows here that contain it.
	filterable []int
	// leader, if not nil, has at least one row here for each of its own.
	leader *leader
	// single is set if there is always exactly one row.
	single bool
}

// unknown returns the namespace of a FROM item of which nothing is known but its alias, if any.
func unknown(alias *pg.Alias) *namespace {
	return (&namespace{row: row{open: true}}).as(alias.GetAliasname(), nil)
}

// as returns the namespace as one item, under an alias.
func (n *namespace) as(name string, columnNames []*pg.Node) *namespace {
	named := *n
	named.row = n.renamed(columnNames)
	named.items = []item{{name: name, row: named.row, relation: none}}
	return &named
}

// within returns the namespace inside an enclosing query's.
func (n *namespace) within(outer *namespace) *namespace {
	inner := *n
	inner.outer = outer
	return &inner
}

// beside returns the namespace of two FROM items together.
func beside(left, right *namespace) *namespace {
	return &namespace{row: left.then(right.row), items: slices.Concat(left.items, right.items), filterable: slices.Concat(left.filterable, right.filterable)}
}

// optional returns the namespace as it is on an outer join's side that may be missing.
func (n *namespace) optional() *namespace {
	missing := &namespace{row: n.row.optional(), items: slices.Clone(n.items), filterable: n.filterable}
	for i := range missing.items {
		missing.items[i].row = missing.items[i].optional()
	}
	return missing
}

// resolve returns what a reference names, and the namespace that has it, or nil if that is unknown.
func (n *namespace) resolve(ref *pg.ColumnRef) (term, *namespace) {
	names := query.Names(ref.Fields)
	qualifier, name := names[:len(names)-1], names[len(names)-1]
	for at := n; at != nil && name != ""; at = at.outer {
		candidates, stop := at.row, at.open
		if len(qualifier) > 0 {
			candidates, stop = at.item(qualifier)
		}
		if t, found := candidates.find(name); found {
			return t, at
		}
		if stop {
			break
		}
	}
	return term{}, nil
}

// item returns the row that a qualifier names here, which is open if that is unsure.
// It reports whether the qualifier may name anything here.
func (n *namespace) item(qualifier []string) (r row, here bool) {
	last := len(qualifier) - 1
	for _, it := range n.items {
		if it.name == qualifier[last] && (last == 0 || it.schema == qualifier[last-1]) {
			return it.row, true
		}
		here = here || it.name == qualifier[last] || it.name == ""
	}
	return row{open: true}, here
}

// express returns an expression as a term, if it depends on just one row of one relation.
func (a *analyzer) express(node *pg.Node, names *namespace) term {
	if ref := node.GetColumnRef(); ref != nil {
		t, _ := names.resolve(ref)
		return t
	}
	if !a.isRowwise(node) {
		return term{}
	}
	whole := term{node: proto.CloneOf(node), relation: none}
	known := true
	var substitute func(m proto.Message)
	substitute = func(m proto.Message) {
		wrapper, _ := m.(*pg.Node)
		if wrapper.GetColumnRef() == nil {
			query.Children(m, substitute)
			return
		}
		part, _ := names.resolve(wrapper.GetColumnRef())
		known = known && part.node != nil && (whole.relation == none || whole.relation == part.relation)
		wrapper.Node = part.node.GetNode()
		whole.relation = part.relation
		whole.optional = whole.optional || part.optional
	}
	substitute(whole.node)
	if !known || whole.relation == none {
		return term{}
	}
	return whole
}

// isRowwise reports whether an expression's value follows from the columns that it names.
func (a *analyzer) isRowwise(node *pg.Node) bool {
	rowwise := true
	query.Walk(node, func(m proto.Message) bool {
		switch n := m.(type) {
		case *pg.ColumnRef:
			return false
		case *pg.FuncCall:
			rowwise = rowwise && a.Traits[query.FunctionName(n)].Scalar()
		case *pg.A_Expr, *pg.BoolExpr, *pg.NullTest, *pg.BooleanTest, *pg.CaseExpr, *pg.CaseWhen, *pg.CoalesceExpr, *pg.MinMaxExpr,
			*pg.TypeCast, *pg.TypeName, *pg.CollateClause, *pg.RowExpr, *pg.A_ArrayExpr, *pg.NamedArgExpr, *pg.SQLValueFunction,
			*pg.A_Const, *pg.ParamRef, *pg.List, *pg.String, *pg.Integer, *pg.Float, *pg.Boolean, *pg.BitString:
		default:
			rowwise = false
		}
		return rowwise
	})
	return rowwise
}

// Column returns a reference to a column by its bare name.
func Column(name string) *pg.Node { return pg.MakeColumnRefNode([]*pg.Node{pg.MakeStrNode(name)}, -1) }

// Array returns ARRAY[elements].
func Array(elements []*pg.Node) *pg.Node {
	return &pg.Node{Node: &pg.Node_AArrayExpr{AArrayExpr: &pg.A_ArrayExpr{Elements: elements}}}
}

// EqualsAny returns left = ANY (array).
func EqualsAny(left, array *pg.Node) *pg.Node {
	return pg.MakeAExprNode(pg.A_Expr_Kind_AEXPR_OP_ANY, []*pg.Node{pg.MakeStrNode("=")}, left, array, -1)
}
