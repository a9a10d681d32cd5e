package rewrite

import (
	"errors"
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/trusted/query"
)

// An output is one column of a select list.
type output struct {
	name  string
	value *pg.Node
}

var errUnnamed = errors.New("refers to a select list whose columns the proxy cannot name")

// outputs lists a SELECT's columns, with each * expanded. ORDER BY and outer queries
// refer to them by name or position, so one that is unknown could hide any other.
func (s *scope) outputs() (list []output, err error) {
	for _, node := range s.GetTargetList() {
		target := node.GetResTarget()
		if fields := target.Val.GetColumnRef().GetFields(); len(fields) > 0 && fields[len(fields)-1].GetAStar() != nil {
			star, err := s.star(query.Names(fields))
			if err != nil {
				return nil, err
			}
			list = append(list, star...)
			continue
		}
		name := query.OutputName(target)
		if name == "" {
			return nil, errUnnamed
		}
		list = append(list, output{name, target.Val})
	}
	return list, nil
}

// star lists the columns of * or of table.*.
func (s *scope) star(names []string) (list []output, err error) {
	found := slices.DeleteFunc(slices.Clone(s.columns), func(c visible) bool {
		return len(names) == 1 && c.merged || len(names) > 1 && c.table != names[len(names)-2]
	})
	if len(found) == 0 { // an outer query's
		return nil, errUnnamed
	}
	if len(names) > 1 { // in the table's own order, which USING does not change
		slices.SortStableFunc(found, func(a, b visible) int { return a.position - b.position })
	}
	for _, c := range found {
		list = append(list, output{c.name, c.ref()})
	}
	return list, nil
}
