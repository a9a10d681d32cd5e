package rewrite

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"blindrank/internal/trusted/meaning"
	"blindrank/internal/trusted/plan"
	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/translate"
)

// maxKeys bounds the values of one look-up.
const maxKeys = 1 << 16

// findLookups notes each table that a WHERE clause limits to some values of a
// unique key. Whatever else the statement does comes after that clause.
func (p *planner) findLookups() {
	query.Walk(p.Tree, func(m proto.Message) bool {
		from := func(target *pg.RangeVar, others []*pg.Node) []*pg.Node {
			return append([]*pg.Node{{Node: &pg.Node_RangeVar{RangeVar: target}}}, others...)
		}
		switch n := m.(type) {
		case *pg.SelectStmt:
			p.lookUpIn(n)
		case *pg.UpdateStmt:
			p.lookUpIn(&pg.SelectStmt{FromClause: from(n.Relation, n.FromClause), WhereClause: n.WhereClause})
		case *pg.DeleteStmt:
			p.lookUpIn(&pg.SelectStmt{FromClause: from(n.Relation, n.UsingClause), WhereClause: n.WhereClause})
		case *pg.InsertStmt:
			p.guessConflicts(n)
		}
		return p.Failure == nil && p.unfinished()
	})
}

func (p *planner) lookUpIn(selection *pg.SelectStmt) {
	if selection.WhereClause == nil {
		return
	}
	s := p.scopeOf(selection)
	if s == nil || s.inner != nil {
		return
	}
	s.lookUp(s.conjuncts(selection.WhereClause, nil))
}

// lookUp narrows each of a scope's tables that some conjuncts limit to constant values of a unique key.
func (s *scope) lookUp(conjuncts []conjunct) {
	if s.PrivateLookups {
		return
	}
	for n, source := range s.from.sources {
		for _, key := range source.Table.UniqueKeys {
			values, ok := s.keyValues(source, key, conjuncts)
			if access := s.accesses[s.from.relations[n]]; ok {
				access.Obstacle, access.Index = nil, nil
				access.Lookups = []plan.Lookup{{Key: key, Values: values}}
				break
			}
		}
	}
}

// keyValues returns the values that some conjuncts limit a unique key to.
func (s *scope) keyValues(source *plan.Source, key schema.UniqueKey, conjuncts []conjunct) ([]schema.Key, bool) {
	values, ok := product(source, key, func(column *plan.Column) ([][]byte, bool) {
		for _, c := range conjuncts {
			if values, ok := s.pinned(column, c.node.GetAExpr()); ok {
				return values, true
			}
		}
		return nil, false
	})
	for i := 0; i < len(conjuncts) && !ok; i++ {
		values, ok = s.listedRows(source, key, conjuncts[i].node.GetAExpr())
	}
	return values, ok
}

// listedRows returns the values that (a, b) IN (…) or (a, b) = (…) limits a unique key to.
func (s *scope) listedRows(source *plan.Source, key schema.UniqueKey, e *pg.A_Expr) (all []schema.Key, ok bool) {
	fields, rows := e.GetLexpr().GetRowExpr().GetArgs(), e.GetRexpr().GetList().GetItems()
	if e.GetKind() == pg.A_Expr_Kind_AEXPR_OP {
		rows = []*pg.Node{e.Rexpr}
	} else if e.GetKind() != pg.A_Expr_Kind_AEXPR_IN {
		return nil, false
	}
	for _, row := range rows {
		others := row.GetRowExpr().GetArgs()
		if len(fields) == 0 || len(others) != len(fields) || slices.ContainsFunc(slices.Concat(fields, others), query.IsStar) {
			return nil, false
		}
		var equalities []conjunct
		for i := range fields {
			equalities = append(equalities, conjunct{scope: s, node: pg.MakeAExprNode(pg.A_Expr_Kind_AEXPR_OP, e.Name, fields[i], others[i], -1)})
		}
		values, ok := s.keyValues(source, key, equalities)
		if !ok || len(all)+len(values) > maxKeys {
			return nil, false
		}
		all = append(all, values...)
	}
	return all, true
}

// product returns every combination of each column's canonical values.
func product(source *plan.Source, key schema.UniqueKey, valuesOf func(*plan.Column) ([][]byte, bool)) ([]schema.Key, bool) {
	keys := []schema.Key{""}
	for _, number := range key.Columns {
		values, ok := valuesOf(source.Columns()[source.Table.Index(number)])
		if !ok || len(keys)*len(values) > maxKeys {
			return nil, false
		}
		var longer []schema.Key
		for _, prefix := range keys {
			for _, value := range values {
				longer = append(longer, prefix.With(value))
			}
		}
		keys = longer
	}
	return keys, true
}

// pinned returns the canonical values that a condition limits a column to.
func (s *scope) pinned(column *plan.Column, e *pg.A_Expr) (canonical [][]byte, ok bool) {
	if e == nil || query.BuiltinName(e.Name) != "=" {
		return nil, false
	}
	left, right := e.Lexpr, e.Rexpr
	if e.Kind == pg.A_Expr_Kind_AEXPR_OP && s.IsConstant(left) {
		left, right = right, left
	}
	if _, _, named := s.follow(left); named != column || !s.IsConstant(right) {
		return nil, false
	}
	values, err := make([]meaning.Value, 1), translate.ErrNotFilter
	switch items := right.GetList().GetItems(); {
	case e.Kind == pg.A_Expr_Kind_AEXPR_OP:
		values[0], err = s.Constant(right, column.BaseType)
	case e.Kind == pg.A_Expr_Kind_AEXPR_IN && len(items) == 1:
		values[0], err = s.Constant(items[0], column.BaseType)
	case e.Kind == pg.A_Expr_Kind_AEXPR_IN:
		values, err = s.List(items, column.BaseType)
	case e.Kind == pg.A_Expr_Kind_AEXPR_OP_ANY:
		values, err = s.Array(right, column.BaseType)
	}
	return canonicals(column, values), err == nil && !slices.ContainsFunc(values, func(v meaning.Value) bool { return !v.Meets(column.BaseType) })
}

// canonicals leaves out NULLs, which equal nothing.
func canonicals(column *plan.Column, values []meaning.Value) (out [][]byte) {
	for _, v := range values {
		switch {
		case v.Binary == nil || !v.Meets(column.BaseType):
		case plan.IsText(v.OID):
			out = append(out, v.Text(column.BaseType))
		default:
			out = append(out, column.Canonical()([]byte{}, v.Binary))
		}
	}
	return out
}

// guessConflicts looks up the keys that an upsert spells out. The proxy finds any
// others by running the statement again, which would draw on its sequences twice.
func (p *planner) guessConflicts(insert *pg.InsertStmt) {
	i := p.relation(insert.Relation)
	if p.accesses[i] == nil {
		return
	}
	access, source := p.accesses[i], p.sources[i]
	access.Obstacle, access.Lookups = nil, []plan.Lookup{}
	rows := insert.SelectStmt.GetSelectStmt().GetValuesLists()
	for _, key := range source.Table.UniqueKeys {
		lookup := plan.Lookup{Key: key}
		for _, row := range rows {
			values, _ := product(source, key, func(column *plan.Column) ([][]byte, bool) {
				at := slices.IndexFunc(insert.Cols, func(n *pg.Node) bool { return n.GetResTarget().Name == column.Name })
				if len(insert.Cols) == 0 {
					at = source.Table.Index(column.Number)
				}
				if items := row.GetList().Items; at >= 0 && at < len(items) && p.IsConstant(items[at]) {
					v, err := p.Constant(items[at], column.BaseType)
					return canonicals(column, []meaning.Value{v}), err == nil
				}
				return nil, false
			})
			lookup.Values = append(lookup.Values, values...)
		}
		access.Lookups = append(access.Lookups, lookup)
	}
}
