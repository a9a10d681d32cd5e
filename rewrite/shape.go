package rewrite

import (
	"errors"
	"fmt"
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"blindrank/internal/trusted/query"
)

// checkNesting requires a SELECT whose clauses, and those of the subqueries under it, keep rows apart.
// The first subquery may have an OFFSET, if that is accounted for.
func (s *scope) checkNesting(offsetCounted bool) error {
	if err := s.checkClauses(); err != nil {
		return err
	}
	for inner := s.inner; inner != nil; inner = inner.inner {
		if counted := offsetCounted && inner == s.inner; !counted && !s.TakesAll(inner.SelectStmt) {
			return errNoLimit // of its own; the subquery is planned next
		}
		if err := inner.checkTransparent(); err != nil {
			return err
		}
	}
	return s.checkInnerLocks()
}

// checkClauses refuses the clauses by which an output row depends on many rows.
func (s *scope) checkClauses() error {
	switch {
	case len(s.GroupClause) > 0 || s.HavingClause != nil:
		return errors.New("the statement has GROUP BY or HAVING")
	case len(s.DistinctClause) > 0:
		return errors.New("the statement has DISTINCT")
	case len(s.WindowClause) > 0:
		return errors.New("the statement has a WINDOW clause")
	}
	return nil
}

// checkTransparent requires a subquery that only filters and maps its rows.
func (s *scope) checkTransparent() error {
	if err := s.checkClauses(); err != nil {
		return err
	}
	return s.checkRowByRow()
}

// calls returns the names of the functions that a node may call.
func (s *scope) calls(m proto.Message) []string {
	switch n := m.(type) {
	case *pg.FuncCall:
		return []string{query.FunctionName(n)}
	case *pg.A_Indirection:
		return query.Names(n.Indirection)
	case *pg.ColumnRef: // p.f is f(p), unless there is such a column
		if len(n.Fields) > 1 && s.find(n) == nil {
			return query.Names(n.Fields)[len(n.Fields)-1:]
		}
	}
	return nil
}

// visitOutputs walks the select list and the sort keys, and says which nodes are
// within a subquery.
func (s *scope) visitOutputs(visit func(m proto.Message, nested bool) bool) {
	for _, node := range slices.Concat(s.TargetList, s.SortClause) {
		query.Walk(node, func(m proto.Message) bool {
			link, isLink := m.(*pg.SubLink)
			if isLink {
				query.Walk(link.Subselect, func(m proto.Message) bool { return visit(m, true) })
				query.Walk(link.Testexpr, func(m proto.Message) bool { return visit(m, false) })
			}
			return !isLink && visit(m, false)
		})
	}
}

// aggregates reports whether the SELECT itself calls an aggregate.
func (s *scope) aggregates() (found bool) {
	s.visitOutputs(func(m proto.Message, nested bool) bool {
		call, ok := m.(*pg.FuncCall)
		found = found || ok && !nested && call.Over == nil && s.Traits[query.FunctionName(call)].Aggregate
		return !nested
	})
	return found
}

// checkRowByRow requires a SELECT that turns each row into one row, whatever
// the other rows are.
func (s *scope) checkRowByRow() error {
	return s.checkOutputs(func(*pg.FuncCall) bool { return false })
}

// checkOutputs is checkRowByRow, save for the aggregates that handled takes on.
func (s *scope) checkOutputs(handled func(*pg.FuncCall) bool) (err error) {
	// An aggregate in a subquery belongs to this query if it uses only its
	// columns. PostgreSQL has ruled that out if a bare column is an output or a sort key.
	ungrouped := slices.ContainsFunc(s.SortClause, func(key *pg.Node) bool {
		node, _ := s.sortExpression(key.GetSortBy().Node)
		for node.GetAExpr() != nil {
			node = node.GetAExpr().Rexpr
		}
		return node.GetColumnRef() != nil && s.find(node.GetColumnRef()) != nil
	})
	for _, target := range s.TargetList {
		ref := target.GetResTarget().Val.GetColumnRef()
		ungrouped = ungrouped || ref != nil && (len(ref.Fields) == 1 && ref.Fields[0].GetAStar() != nil || s.find(ref) != nil)
	}
	s.visitOutputs(func(m proto.Message, nested bool) bool {
		call, _ := m.(*pg.FuncCall)
		if call != nil && !nested && handled(call) {
			return false
		}
		for _, name := range s.calls(m) {
			// These belong to the subquery that they stand in, whatever columns it uses.
			innermost := call.GetOver() != nil || call.GetAggStar() && call.AggFilter == nil
			switch traits := s.Traits[name]; {
			case traits.Volatile: // PostgreSQL may call it for rows that it does not return
				err = fmt.Errorf("the statement calls %s, which is volatile", name)
			case traits.Set && !nested:
				err = fmt.Errorf("the statement calls %s, which returns a set", name)
			case traits.Aggregate && (!nested || !ungrouped && !innermost):
				err = fmt.Errorf("the statement calls %s, an aggregate or window function", name)
			}
		}
		switch m.(type) {
		case *pg.JsonObjectAgg, *pg.JsonArrayAgg, *pg.GroupingFunc:
			err = errors.New("the statement calls an aggregate")
		}
		return err == nil
	})
	return err
}

// checkInnerLocks refuses to narrow a locking subquery by what is done above it. To sort
// or count its rows PostgreSQL reads them all, and so locks or skips each.
func (s *scope) checkInnerLocks() error {
	readsAll := s.aggregates()
	for at := s; at.inner != nil; at = at.inner {
		readsAll = readsAll || len(at.SortClause) > 0
		if readsAll && len(at.inner.LockingClause) > 0 {
			return errors.New("a subquery locks all of its rows")
		}
	}
	return nil
}
