package plan

import (
	"fmt"
	"slices"

	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/vault"
)

// The servers return each table's winners apart. To judge them, the proxy joins
// them again as the servers did: by order cells, down the join's tree.

// rows yields the join of some rows of each table, in one reused row, until
// yield returns false.
func (j *Join) rows(fetched [][]vault.Row, yield func(schema.Row) bool) {
	row := make(schema.Row, j.width)
	matches := make([]map[string][]schema.Row, len(j.Sources)) // by source, and its side of its link
	for i, source := range j.Sources {
		l := j.links[i]
		matches[i] = map[string][]schema.Row{}
		for _, own := range fetched[i] {
			copy(row[source.base:], own.Values)
			if key, present := l.key(row, ownSide); present && (l.filter == nil || l.filter.holds(row)) {
				matches[i][key] = append(matches[i][key], own.Values)
			}
		}
	}
	var extend func(rest []*Source) (more bool)
	extend = func(rest []*Source) bool {
		if len(rest) == 0 {
			return yield(row)
		}
		source := rest[0]
		var found []schema.Row
		if key, present := j.links[source.index].key(row, parentSide); present {
			found = matches[source.index][key]
		}
		if len(found) == 0 && source.Optional {
			found = []schema.Row{make(schema.Row, len(source.columns))}
		}
		for _, own := range found {
			copy(row[source.base:], own)
			if !extend(rest[1:]) {
				return false
			}
		}
		return true
	}
	extend(j.parentsFirst())
}

// The sides of a link's equalities.
const (
	ownSide    = 0
	parentSide = 1
)

// key returns a row's cells on one side of a link, or false if one is NULL. A
// link with no equality, like the root's, gives every row the same key.
func (l link) key(row schema.Row, side int) (key string, present bool) {
	for _, e := range l.on {
		n, present := e[side].key(row)
		if !present {
			return "", false
		}
		key += fmt.Sprint(n, " ")
	}
	return key, true
}

// parentsFirst lists the sources so that each comes after its parent.
func (j *Join) parentsFirst() (order []*Source) {
	for len(order) < len(j.Sources) {
		for i, source := range j.Sources {
			parent := j.Sources[j.links[i].parent]
			if !slices.Contains(order, source) && (parent == source || slices.Contains(order, parent)) {
				order = append(order, source)
			}
		}
	}
	return order
}
