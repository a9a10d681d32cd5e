package rewrite

import (
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgtype"
	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/trusted/btree"
	"blindrank/internal/trusted/cell"
	"blindrank/internal/trusted/meaning"
	"blindrank/internal/trusted/plan"
	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/translate"
)

// A demand is what a conjunct asks of one key.
type demand struct {
	listed bool
	values [][]byte // if listed, the key is one of these; nil is NULL
	btree.Condition
	// exact is set if every row whose key meets it passes the conjunct.
	exact bool
}

// narrow pins the tree's first keys to the values that conjuncts list, and limits the next.
func (f *fit) narrow() {
	f.prefixes = []schema.Row{nil}
	for ; f.pinned < f.tree.Sorted; f.pinned++ {
		demands := make([]demand, len(f.conjuncts))
		for i, c := range f.conjuncts {
			demands[i] = f.demand(c.scope, c.node, &f.tree.Keys[f.pinned])
		}
		i := slices.IndexFunc(demands, func(d demand) bool { return d.listed && len(f.prefixes)*len(d.values) <= maxKeys })
		if i < 0 {
			f.limitNext(demands)
			return
		}
		var longer []schema.Row
		for _, prefix := range f.prefixes {
			for _, value := range demands[i].values {
				longer = append(longer, append(slices.Clip(prefix), value))
			}
		}
		f.prefixes, f.settled[i] = longer, demands[i].exact
	}
}

// limitNext takes the first limit at each end.
func (f *fit) limitNext(demands []demand) {
	for i, d := range demands {
		if d.Condition == (btree.Condition{}) || d.Low != nil && f.next.Low != nil || d.High != nil && f.next.High != nil {
			continue
		}
		f.next.NotNull, f.settled[i] = true, d.exact
		if d.Low != nil {
			f.next.Low = d.Low
		}
		if d.High != nil {
			f.next.High = d.High
		}
	}
}

// demand reads a condition. It returns the zero demand unless that narrows the key.
func (f *fit) demand(s *scope, node *pg.Node, key *schema.TreeKey) demand {
	// A user's type may have operators that a search_path hides, and a row is NULL if its fields are.
	const firstUserOID = 16384
	column := f.column(key)
	familiar := key.Type < firstUserOID || column != nil && column.Enum
	loose := slices.ContainsFunc(f.tree.Uses, func(number int) bool { return f.source.Table.Columns[f.source.Table.Index(number)].LooseCollation })

	var d demand
	switch n := s.AsParsed(node).Node.(type) {
	case *pg.Node_NullTest:
		if familiar && f.isKey(s, n.NullTest.Arg, key) {
			d = demand{listed: true, values: [][]byte{nil}, exact: true}
			if n.NullTest.Nulltesttype == pg.NullTestType_IS_NOT_NULL {
				d = demand{Condition: btree.Condition{NotNull: true}, exact: true}
			}
		}
		return d
	case *pg.Node_ColumnRef:
		return demand{listed: f.isKey(s, node, key), values: [][]byte{{1}}, exact: true}
	case *pg.Node_BoolExpr:
		return f.demandOfLogic(s, n.BoolExpr, key)
	case *pg.Node_AExpr:
		if n.AExpr.Kind == pg.A_Expr_Kind_AEXPR_LIKE {
			if key.Bytewise && !loose {
				d = f.demandOfLike(s, n.AExpr, key)
			}
			return d
		}
		d = f.demandOfComparison(s, n.AExpr, key)
	}
	// Under any two collations that are not loose, the same texts are equal.
	if d.listed && (key.Natural || key.Bytewise && !loose) || key.Natural && familiar {
		d.exact = d.exact && familiar
		return d
	}
	return demand{}
}

// demandOfLogic reads NOT of a Boolean key, or an OR of equalities.
func (f *fit) demandOfLogic(s *scope, e *pg.BoolExpr, key *schema.TreeKey) demand {
	if e.Boolop == pg.BoolExprType_NOT_EXPR {
		return demand{listed: e.Args[0].GetColumnRef() != nil && f.isKey(s, e.Args[0], key), values: [][]byte{{0}}, exact: true}
	}
	all := demand{listed: e.Boolop == pg.BoolExprType_OR_EXPR, exact: true}
	for i := 0; i < len(e.Args) && all.listed; i++ {
		d := f.demand(s, e.Args[i], key)
		all = demand{listed: d.listed, values: append(all.values, d.values...), exact: all.exact && d.exact}
	}
	return all
}

func (f *fit) demandOfComparison(s *scope, e *pg.A_Expr, key *schema.TreeKey) demand {
	c, items := translate.Comparisons[query.BuiltinName(e.Name)], e.Rexpr.GetList().GetItems()
	if e.Kind == pg.A_Expr_Kind_AEXPR_OP {
		return f.demandOfPair(s, e.Lexpr, c, e.Rexpr, key)
	}
	if e.Lexpr == nil || !s.IsConstant(e.Rexpr) || !f.isKey(s, e.Lexpr, key) {
		return demand{}
	}
	values, err := []meaning.Value(nil), translate.ErrNotFilter
	switch {
	case e.Kind == pg.A_Expr_Kind_AEXPR_BETWEEN:
		low, high := f.demandOfPair(s, e.Lexpr, plan.Greater|plan.Equal, items[0], key), f.demandOfPair(s, e.Lexpr, plan.Less|plan.Equal, items[1], key)
		return demand{listed: low.listed || high.listed, Condition: btree.Condition{Low: low.Low, High: high.High}, exact: low.exact && high.exact}
	case c != plan.Equal || key.ArrayType == 0:
	case e.Kind == pg.A_Expr_Kind_AEXPR_IN && len(items) == 1: // PostgreSQL gives one item no common type
		return f.demandOfPair(s, e.Lexpr, c, items[0], key)
	case e.Kind == pg.A_Expr_Kind_AEXPR_IN:
		values, err = s.List(items, literalType(key))
	case e.Kind == pg.A_Expr_Kind_AEXPR_OP_ANY:
		values, err = s.Array(e.Rexpr, literalType(key))
	}
	d := demand{listed: err == nil, exact: true}
	for _, v := range values {
		compared, ok := comparedForm(v, key)
		d.listed = d.listed && ok
		if compared != nil {
			d.values = append(d.values, compared)
		}
	}
	return d
}

// demandOfPair reads a comparison of two values, or of two rows.
func (f *fit) demandOfPair(s *scope, left *pg.Node, c plan.Comparison, right *pg.Node, key *schema.TreeKey) demand {
	if left == nil || c == 0 || c == plan.Less|plan.Greater {
		return demand{}
	}
	if a, b := left.GetRowExpr().GetArgs(), right.GetRowExpr().GetArgs(); len(a) > 0 && len(b) > 0 {
		d := f.demandOfPair(s, a[0], c|plan.Equal, b[0], key) // the other fields decide only among equals
		d.exact = false
		return d
	}
	if s.IsConstant(left) {
		left, right, c = right, left, c.Mirror()
	}
	if !s.IsConstant(right) || !f.isKey(s, left, key) {
		return demand{}
	}
	compared, ok := f.operand(right, key)
	limit := &btree.Limit{Value: compared, Inclusive: c&plan.Equal != 0}
	switch {
	case !ok:
		return demand{}
	case compared == nil: // no value compares with NULL
		return demand{listed: true, exact: true}
	case c == plan.Equal:
		return demand{listed: true, values: [][]byte{compared}, exact: true}
	case c&plan.Greater != 0:
		return demand{Condition: btree.Condition{Low: limit}, exact: true}
	}
	return demand{Condition: btree.Condition{High: limit}, exact: true}
}

// demandOfLike gives the range of the texts that start as a pattern does.
func (f *fit) demandOfLike(s *scope, e *pg.A_Expr, key *schema.TreeKey) demand {
	isText := key.Type == pgtype.TextOID || key.Type == pgtype.VarcharOID
	if !isText || query.BuiltinName(e.Name) != "~~" || !s.IsConstant(e.Rexpr) || !f.isKey(s, e.Lexpr, key) {
		return demand{}
	}
	v, err := s.Constant(e.Rexpr, pgtype.TextOID)
	if err != nil || v.OID != pgtype.TextOID && v.OID != pgtype.VarcharOID {
		return demand{}
	}
	prefix, rest := likePrefix(string(v.Binary))
	if len(prefix) == 0 {
		return demand{}
	}
	low := &btree.Limit{Value: []byte(string(prefix)), Inclusive: true}
	prefix[len(prefix)-1]++
	return demand{Condition: btree.Condition{Low: low, High: &btree.Limit{Value: []byte(string(prefix))}}, exact: rest == "%"}
}

// likePrefix returns the characters that a pattern starts with, and the rest of it. It stops
// short of the surrogates, past which some systems' C.UTF-8 is not in the order of code points.
func likePrefix(pattern string) (prefix []rune, rest string) {
	escaped := false
	for i, r := range pattern {
		switch {
		case r >= 0xd7ff || !escaped && strings.ContainsRune("%_", r):
			return prefix, pattern[i:]
		case !escaped && r == '\\':
			escaped = true
		default:
			prefix, escaped = append(prefix, r), false
		}
	}
	return prefix, ""
}

// literalType is the type that an untyped literal takes beside a key.
func literalType(key *schema.TreeKey) uint32 {
	if key.Type == pgtype.CIDROID {
		return pgtype.InetOID
	}
	return key.Type
}

// widenings has, for some types of key, the constants that PostgreSQL converts to compare
// with them, and the type that it converts those to.
var widenings = map[uint32]struct {
	from []cell.Kind
	to   string
}{
	pgtype.NumericOID:     {[]cell.Kind{cell.Integer, cell.Bigint}, "numeric"},
	pgtype.Float4OID:      {[]cell.Kind{cell.Integer, cell.Bigint, cell.Numeric}, "float8"},
	pgtype.Float8OID:      {[]cell.Kind{cell.Integer, cell.Bigint, cell.Numeric}, "float8"},
	pgtype.TimestampOID:   {[]cell.Kind{cell.Date}, "timestamp"},
	pgtype.TimestamptzOID: {[]cell.Kind{cell.Date, cell.Timestamp}, "timestamptz"},
}

// operand evaluates a constant, in the form in which it is compared with a key.
func (f *fit) operand(node *pg.Node, key *schema.TreeKey) (compared []byte, ok bool) {
	v, err := f.Constant(node, literalType(key))
	if err != nil {
		return nil, false
	}
	to := ""
	if w := widenings[key.Type]; slices.Contains(w.from, cell.TypeOf(v.OID).Kind) {
		to = w.to
	} else if key.ArrayType == 0 && v.OID == key.Type {
		to = "text"
	}
	if to == "" {
		compared, ok = comparedForm(v, key)
		return compared, ok && key.ArrayType != 0
	}
	given := query.Param{Type: v.OID, Binary: true, Value: v.Binary}
	if cell.TypeOf(v.OID).Kind.IsInteger() {
		given.Type, given.Value = pgtype.Int8OID, btree.Compared(v.OID, v.Binary)
	}
	converted, err := f.Ask("SELECT $1::pg_catalog."+to, given)
	if err != nil {
		return nil, false
	}
	return converted[0].Binary, true
}

// comparedForm returns a value as it is compared with a key, if PostgreSQL compares the two as they are.
func comparedForm(v meaning.Value, key *schema.TreeKey) (compared []byte, ok bool) {
	isFloat := func(oid uint32) bool { return oid == pgtype.Float4OID || oid == pgtype.Float8OID }
	if plan.IsText(v.OID) && plan.IsText(key.Type) {
		// Beside a text, a char(n) key would lose its padding and be compared as text.
		return v.Text(key.Type), v.Meets(key.Type) && (key.Type != pgtype.BPCharOID || v.OID != pgtype.TextOID)
	}
	return btree.Compared(v.OID, v.Binary), v.Meets(literalType(key)) || v.OID == key.Type || isFloat(v.OID) && isFloat(key.Type)
}
