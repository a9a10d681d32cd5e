package join

import (
	"math/bits"
	"slices"

	"blindrank/internal/protocol/token"
	"blindrank/internal/twoparty/mpc"
	"blindrank/internal/twoparty/scan"
)

// A node is a table in the tree.
type node struct {
	token    *token.Table
	table    *scan.Table
	rows     int
	children []*node
	many     []*node // the children that are not unique

	live mpc.Bits // its rows that pass, and match below
	// results says how many rows of the join each leads to, if there are many.
	results mpc.Column

	// If it is not unique, its live rows are ranked in key order, and each row
	// of the parent matches count of them from first on.
	rank, first, count mpc.Column

	// route takes columns from its rows to those of the join.
	route []step
}

// forward takes one or more columns of the table's rows to the join's.
func (n *node) forward(columns ...mpc.Column) []mpc.Column {
	for _, next := range n.route {
		columns = next(columns...)
	}
	return columns
}

// extend adds a step to the route of a table, and of all that have joined through it.
func (n *node) extend(next step) {
	n.route = append(n.route, next)
	for _, child := range n.children {
		if len(child.route) > 0 {
			child.extend(next)
		}
	}
}

// rankWidth holds any number of the table's rows.
func (n *node) rankWidth() int { return max(1, bits.Len(uint(n.rows))) }

// reduce filters a table and all below it, and matches each with its parent.
func (j *joined) reduce(index int) (err error) {
	n := j.nodes[index]
	n.live, err = filter(j.p, n.table, n.token.Filter, n.table.Alive)
	if err != nil {
		return err
	}
	for i, child := range j.nodes {
		if child.token.Parent != index || i == index {
			continue
		}
		if err := j.reduce(i); err != nil {
			return err
		}
		match, err := j.match(n, child)
		if err != nil {
			return err
		}
		n.children = append(n.children, child)
		if child.token.Unique {
			j.attachUnique(n, child, match)
		} else {
			j.attachMany(n, child, match)
		}
	}
	if n.many != nil {
		n.results = j.p.Where(n.live, n.results)[0]
	}
	return j.p.Err()
}

// match returns the lookup whose entries are a child's rows, and whose queries are
// its parent's. A NULL matches nothing.
func (j *joined) match(parent, child *node) (*lookup, error) {
	p := j.p
	var keys []mpc.Column
	var parentLive mpc.Bits
	for _, on := range child.token.On {
		own, err := child.table.Sum(on.Own)
		if err != nil {
			return nil, err
		}
		parents, err := parent.table.Sum(on.Parent)
		if err != nil {
			return nil, err
		}
		keys = append(keys, stack(mpc.Column{Shares: own.Shares, Width: on.Own.Width}, mpc.Column{Shares: parents.Shares}))
		if own.Null != nil {
			child.live = both(p, child.live, p.Inverse(own.Null)[0])
		}
		if parents.Null != nil {
			parentLive = both(p, parentLive, p.Inverse(parents.Null)[0])
		}
	}
	return equalTo(p, keys, child.live, child.rows, parentLive, parent.rows), nil
}

func (j *joined) attachUnique(parent, child *node, match *lookup) {
	child.extend(match.forward)
	if !child.token.Optional {
		matched := match.forward(mpc.ColumnOf(child.live, child.rows))[0]
		parent.live = both(j.p, parent.live, matched.LowBits())
	}
}

func (j *joined) attachMany(parent, child *node, match *lookup) {
	p := j.p
	// Counts are added up over the parent's rows, and over those of the join.
	width := min(64, 1+max(parent.rankWidth()+child.rankWidth(), bits.Len(uint(j.token.MaxRows))))
	rank, first, count := match.totals(mpc.Column{Shares: p.ToShares([]mpc.Bits{child.live}, child.rows, width), Width: width})
	child.rank, child.first, child.count = narrowed(rank, child.rankWidth()), narrowed(first, child.rankWidth()), count
	unmatched := p.IsZero(slices.Clone(count.Shares), child.rankWidth())
	parent.live = both(p, parent.live, p.Inverse(unmatched)[0])

	// A parent's results are the sum of those of its matches in this child, times
	// those through its other children.
	results := count
	if child.many != nil {
		_, _, results = match.totals(capped(p, child.results))
		results = capped(p, results)
	}
	if parent.many != nil {
		results = product(p, parent.results, results)
	}
	parent.results = results
	parent.many = append(parent.many, child)
}
