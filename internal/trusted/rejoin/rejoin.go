// Package rejoin joins fetched rows in the proxy. The servers return each table's winners
// apart, so to judge them the proxy joins them again as the servers did: by order cells,
// down the join's tree.
package rejoin

import (
	"fmt"
	"slices"

	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/vault"
)

// A Table is one of a join's. Its functions read the join's row.
type Table struct {
	Rows        []vault.Row
	Base, Width int // of its columns in the join's row
	Parent      int // the root is its own
	Optional    bool
	// On has its equalities with its parent, its own side first. With none, every row matches.
	On     [][2]Cell
	Passes func(schema.Row) bool // or nil
}

// A Cell returns a row's order cell of a column, or false for NULL.
type Cell func(schema.Row) (int64, bool)

// Rows yields the join, in one reused row of some width, until yield returns false.
func Rows(tables []Table, width int, yield func(schema.Row) bool) {
	row := make(schema.Row, width)
	matches := make([]map[string][]schema.Row, len(tables)) // by table, and its side of its equalities
	for i, table := range tables {
		matches[i] = map[string][]schema.Row{}
		for _, own := range table.Rows {
			copy(row[table.Base:], own.Values)
			if key, present := table.key(row, ownSide); present && (table.Passes == nil || table.Passes(row)) {
				matches[i][key] = append(matches[i][key], own.Values)
			}
		}
	}
	var extend func(rest []int) (more bool)
	extend = func(rest []int) bool {
		if len(rest) == 0 {
			return yield(row)
		}
		table := &tables[rest[0]]
		var found []schema.Row
		if key, present := table.key(row, parentSide); present {
			found = matches[rest[0]][key]
		}
		if len(found) == 0 && table.Optional {
			found = []schema.Row{make(schema.Row, table.Width)}
		}
		for _, own := range found {
			copy(row[table.Base:], own)
			if !extend(rest[1:]) {
				return false
			}
		}
		return true
	}
	extend(parentsFirst(tables))
}

// The sides of an equality.
const (
	ownSide    = 0
	parentSide = 1
)

// key returns a row's cells on one side of the table's equalities, or false if one is NULL.
func (t *Table) key(row schema.Row, side int) (key string, present bool) {
	for _, cells := range t.On {
		n, present := cells[side](row)
		if !present {
			return "", false
		}
		key += fmt.Sprint(n, " ")
	}
	return key, true
}

// parentsFirst numbers the tables so that each comes after its parent.
func parentsFirst(tables []Table) (order []int) {
	for len(order) < len(tables) {
		for i, table := range tables {
			if !slices.Contains(order, i) && (table.Parent == i || slices.Contains(order, table.Parent)) {
				order = append(order, i)
			}
		}
	}
	return order
}
