package rewrite

import (
	"errors"
	"fmt"

	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/trusted/plan"
	"blindrank/internal/trusted/pushdown"
	"blindrank/internal/trusted/query"
)

// summary narrows a SELECT of min, max, count, sum and avg. Each extreme is a ranking
// of one row, which the sidecar aggregates again. The servers answer the rest.
func (s *scope) summary() (access *plan.Access, err error) {
	var calls []*pg.FuncCall
	err = s.checkOutputs(func(call *pg.FuncCall) bool {
		simple := call.Over == nil && call.AggFilter == nil && len(call.AggOrder) == 0 && s.SummaryName(call) != ""
		if simple {
			calls = append(calls, call)
		}
		return simple
	})
	if err != nil {
		return nil, err
	}
	filter, err := s.filters()
	if err != nil {
		return nil, err
	}
	access = &plan.Access{Join: s.from.join}
	for _, call := range calls {
		name := query.FunctionName(call)
		switch {
		case call.AggDistinct && !s.neverRepeats(call.Args[0]):
			err = errors.New("has DISTINCT, and is not a unique column")
		case name == "count":
			err = s.count(access, call, filter)
		case name == "sum" || name == "avg":
			err = s.sum(access, call, filter)
		default:
			err = s.extreme(access, call, filter)
		}
		if err != nil {
			return nil, fmt.Errorf("the argument of %s %w", name, err)
		}
	}
	return access, nil
}

// skippedByCount returns n for SELECT count(*) FROM (… OFFSET n), and otherwise 0.
func (s *scope) skippedByCount() int64 {
	if s.inner == nil || s.inner.LimitCount != nil || s.WhereClause != nil || s.SortClause != nil || len(s.TargetList) != 1 {
		return 0
	}
	call := s.TargetList[0].GetResTarget().Val.GetFuncCall()
	if !call.GetAggStar() || call.Over != nil || s.SummaryName(call) != "count" {
		return 0
	}
	skipped, _, _ := s.inner.rowCount(s.inner.LimitOffset) // one that is not constant stays an obstacle
	return skipped
}

// neverRepeats reports whether no two of the join's rows have the same value of an expression.
func (s *scope) neverRepeats(node *pg.Node) bool {
	_, _, column := s.follow(node)
	if column == nil {
		return false
	}
	table := column.Source.Table
	return s.from.join.Once(column.Source) && pushdown.IsUnique(table, table.Index(column.Number))
}

// extreme adds the ranking whose first row has a min or a max. Both ignore NULLs,
// so those come last.
func (s *scope) extreme(access *plan.Access, call *pg.FuncCall, filter *plan.Filter) error {
	key, err := s.reader().Key(call.Args[0], query.FunctionName(call) == "max", false)
	if err != nil {
		return err
	}
	ranking := &plan.Ranking{Filter: filter, Rows: 1}
	if key != nil {
		ranking.Keys = []*plan.Key{key}
	}
	access.Rankings = append(access.Rankings, ranking)
	return nil
}

// count adds count(*), or count(x), which leaves out the rows where x is NULL.
func (s *scope) count(access *plan.Access, call *pg.FuncCall, filter *plan.Filter) (err error) {
	var present *plan.Filter
	if !call.AggStar {
		present, err = s.reader().NullTest(call.Args[0], true)
		if err != nil {
			return err
		}
	}
	access.AddCount(plan.Span(s.Totals[call]), filter, present)
	return nil
}

// sum adds sum(x) or avg(x).
func (s *scope) sum(access *plan.Access, call *pg.FuncCall, filter *plan.Filter) error {
	e, err := s.reader().Expression(call.Args[0], 0)
	if err != nil {
		return err
	}
	return access.AddSum(plan.Span(s.Totals[call]), filter, e, query.FunctionName(call) == "avg")
}
