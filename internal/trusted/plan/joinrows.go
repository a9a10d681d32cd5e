package plan

import (
	"blindrank/internal/trusted/rejoin"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/vault"
)

// rows yields the join of some rows of each table, in one reused row, until
// yield returns false.
func (j *Join) rows(fetched [][]vault.Row, yield func(schema.Row) bool) {
	var tables []rejoin.Table
	for i, source := range j.Sources {
		l := j.links[i]
		table := rejoin.Table{Rows: fetched[i], Base: source.base, Width: len(source.columns), Parent: l.parent, Optional: source.Optional}
		for _, e := range l.on {
			table.On = append(table.On, [2]rejoin.Cell{e[0].key, e[1].key})
		}
		if l.filter != nil {
			table.Passes = l.filter.holds
		}
		tables = append(tables, table)
	}
	rejoin.Rows(tables, j.width, yield)
}
