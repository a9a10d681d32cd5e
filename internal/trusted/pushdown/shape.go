package pushdown

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"blindrank/internal/trusted/query"
)

// A shape is how a SELECT's rows follow from those that pass its WHERE clause.
type shape struct {
	*pg.SelectStmt
	windows, volatile, sets, groupingSets bool
	// mayAggregate is set unless it surely calls no aggregate, and aggregates if it surely does.
	mayAggregate, aggregates bool
}

func (a *analyzer) shapeOf(n *pg.SelectStmt, names *namespace) shape {
	s := shape{SelectStmt: n}
	outputs := slices.Concat(n.TargetList, n.SortClause, n.DistinctClause, n.GroupClause)
	for _, node := range outputs {
		query.Walk(node, func(m proto.Message) bool {
			var called []string
			switch m := m.(type) {
			case *pg.FuncCall:
				called = []string{query.FunctionName(m)}
			case *pg.A_Indirection:
				called = query.Names(m.Indirection)
			case *pg.ColumnRef: // p.f is f(p), unless there is such a column
				if _, at := names.resolve(m); at == nil && len(m.Fields) > 1 {
					called = query.Names(m.Fields[len(m.Fields)-1:])
				}
			case *pg.JsonObjectAgg, *pg.JsonArrayAgg:
				s.mayAggregate = true
			case *pg.WindowDef:
				s.windows = true
			case *pg.GroupingSet:
				s.groupingSets = true
			}
			for _, name := range called {
				s.volatile = s.volatile || a.Traits[name].Volatile
				s.sets = s.sets || a.Traits[name].Set
				s.mayAggregate = s.mayAggregate || a.Traits[name].Aggregate
			}
			return true
		})
	}
	for _, node := range n.TargetList {
		value := node.GetResTarget().Val
		s.aggregates = s.aggregates || a.callsOwnAggregate(value, names)
		// PostgreSQL allows a bare column only if nothing aggregates, or under GROUP BY.
		if names.isOwn(value) && n.GroupClause == nil {
			s.mayAggregate = false
		}
	}
	return s
}

// isOwn reports whether a node is a column of this query, and not of an outer one.
func (n *namespace) isOwn(node *pg.Node) bool {
	if node.GetColumnRef() == nil {
		return false
	}
	_, at := n.resolve(node.GetColumnRef())
	return at == n
}

var surelyAggregates = []string{"count", "sum", "avg", "min", "max", "array_agg", "json_agg", "jsonb_agg", "string_agg"}

// callsOwnAggregate reports whether an expression surely makes its query an aggregate one.
func (a *analyzer) callsOwnAggregate(node *pg.Node, names *namespace) (found bool) {
	query.Walk(node, func(m proto.Message) bool {
		if call, ok := m.(*pg.FuncCall); ok && call.Over == nil && slices.Contains(surelyAggregates, a.BuiltinFunction(call)) {
			found = found || call.AggStar && call.AggFilter == nil || slices.ContainsFunc(call.Args, names.isOwn)
		}
		_, nested := m.(*pg.SubLink)
		return !nested
	})
	return found
}

// separable reports whether each row depends only on the input rows that agree with it
// in every column that it shows. Then a filter on those columns can come first.
func (s shape) separable() bool {
	distinctOn := len(s.DistinctClause) > 0 && s.DistinctClause[0].Node != nil
	oneGroup := s.GroupClause == nil && (s.mayAggregate || s.HavingClause != nil)
	return !s.windows && !s.volatile && !s.groupingSets && !distinctOn && !oneGroup && s.LockingClause == nil
}

// rowByRow reports whether a separable SELECT turns each row into one, before any DISTINCT.
func (s shape) rowByRow() bool { return s.GroupClause == nil && !s.sets }

// needsRows reports whether it gives no row unless one passes its WHERE clause.
func (s shape) needsRows() bool {
	if s.GroupClause != nil {
		return !s.groupingSets
	}
	return !s.mayAggregate && s.HavingClause == nil
}

// single reports whether it gives exactly one row, before any limit.
func (s shape) single() bool {
	return s.aggregates && s.GroupClause == nil && s.HavingClause == nil && !s.sets
}
