package join

import (
	"math/bits"

	"blindrank/internal/protocol/page"
	"blindrank/internal/protocol/token"
	"blindrank/internal/twoparty/mpc"
	"blindrank/internal/twoparty/scan"
)

// resultBits holds a number of results. Its top bit means "2^31 or more".
const resultBits = 32

// A node is a table in the tree.
type node struct {
	index    int
	token    *token.Table
	table    *scan.Table
	rows     int
	children []*node
	many     []*node // the children that are not unique

	live    mpc.Bits   // its rows that pass, and match below
	results []mpc.Bits // how many rows of the join each leads to; nil is 1 for each live row
	match   *lookup    // its rows are the entries, and its parent's the queries

	// If it is not unique, its live rows are ranked in key order, and each row
	// of the parent matches count of them from first on.
	rank, first, count []mpc.Bits

	// route takes planes from its rows to those of the join.
	route []*lookup
}

// joined is the scan.Source of a join.
type joined struct {
	p      *mpc.Party
	tables []*scan.Table
	nodes  []*node // in the order of the tables
	root   *node
	rows   int
	live   mpc.Bits // the rows that are results, and not padding or failed matches
}

func (j *joined) Rows() int { return j.rows }

// forward takes planes of the table's rows to the join's.
func (n *node) forward(planes []mpc.Bits) []mpc.Bits {
	for _, step := range n.route {
		planes = step.forward(planes)
	}
	return planes
}

// Add computes a term in its own table, and then carries it along that table's
// route as planes.
func (j *joined) Add(shares []uint64, term token.Addend, width int) (scan.Flags, error) {
	n := j.nodes[term.Table]
	if len(n.route) == 0 {
		return n.table.Add(shares, term, width)
	}
	own := make([]uint64, n.rows)
	flags, err := n.table.Add(own, term, width)
	if err != nil {
		return flags, err
	}
	// A row with no match gets zeros, so NULL travels inverted.
	j.p.Not(flags[page.Null])
	planes := j.p.ToBits(own, width)
	for _, plane := range flags {
		if plane != nil {
			planes = append(planes, plane)
		}
	}
	planes = n.forward(planes)
	for i, share := range j.p.ToShares(planes[:width], j.rows, 64) {
		shares[i] += share
	}
	planes = planes[width:]
	for flag := range flags {
		if flags[flag] != nil {
			flags[flag] = planes[0]
			planes = planes[1:]
		}
	}
	j.p.Not(flags[page.Null])
	return flags, j.p.Err()
}

// reduce filters a table and all below it, and matches each with its parent.
func (j *joined) reduce(t *token.Token, index int) (n *node, err error) {
	n = &node{index: index, token: &t.Tables[index], table: j.tables[index], rows: j.tables[index].Rows()}
	j.nodes[index] = n
	n.live, err = filter(j.p, n.table, n.token.Filter, n.table.Alive)
	if err != nil {
		return nil, err
	}
	for i, table := range t.Tables {
		if table.Parent != index || i == index {
			continue
		}
		child, err := j.reduce(t, i)
		if err != nil {
			return nil, err
		}
		if err := j.attach(n, child); err != nil {
			return nil, err
		}
	}
	if n.results != nil {
		n.results = j.p.AndEach(n.live, n.results)
	}
	return n, j.p.Err()
}

// keys returns a table's side of some matches, and the rows where none is NULL.
func (j *joined) keys(n *node, on []token.Match, side func(token.Match) token.Sum) (planes []mpc.Bits, present mpc.Bits, err error) {
	for _, match := range on {
		sum, err := n.table.Sum(side(match))
		if err != nil {
			return nil, nil, err
		}
		planes = append(planes, j.p.ToBits(sum.Shares, match.Own.Width)...)
		if sum.Null != nil {
			present = both(j.p, present, j.p.Inverse(sum.Null)[0])
		}
	}
	return planes, present, nil
}

// attach matches a child with its parent.
func (j *joined) attach(parent, child *node) error {
	p := j.p
	childKeys, childPresent, err := j.keys(child, child.token.On, func(m token.Match) token.Sum { return m.Own })
	if err != nil {
		return err
	}
	parentKeys, parentPresent, err := j.keys(parent, child.token.On, func(m token.Match) token.Sum { return m.Parent })
	if err != nil {
		return err
	}
	child.live = both(p, child.live, childPresent)
	child.match = equalTo(p, childKeys, child.live, child.rows, parentKeys, parentPresent, parent.rows)
	parent.children = append(parent.children, child)

	if child.token.Unique {
		child.extend(child.match)
		if !child.token.Optional {
			matched := child.match.forward([]mpc.Bits{child.live})[0]
			parent.live = both(p, parent.live, matched)
		}
		return nil
	}
	parent.many = append(parent.many, child)
	width := max(1, bits.Len(uint(child.rows)))
	child.rank, child.first, child.count = child.match.totals([]mpc.Bits{child.live}, width)
	parent.live = both(p, parent.live, p.Any(child.count...))

	// A parent's results are the sum of those of its matches in this child, times
	// those through its other children.
	results := child.count
	if child.results != nil {
		_, _, results = child.match.totals(child.results, 64)
	}
	results = saturate(p, results)
	if parent.results != nil {
		results = saturate(p, multiply(p, parent.results, results))
	}
	parent.results = results
	return nil
}

// extend adds a step to the route of a table, and of all that have joined through it.
func (n *node) extend(step *lookup) {
	n.route = append(n.route, step)
	for _, child := range n.children {
		if len(child.route) > 0 {
			child.extend(step)
		}
	}
}
