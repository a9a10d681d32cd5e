// Package localjoin ranks a join in the proxy, so that the servers join nothing.
//
// A sum over a join is the sum of each table's part of it. So the proxy can match,
// filter and rank rows from a few numbers about each, which it gets in one of three ways:
//
//	whole    a small table: S1 sends its shares of every row
//	leader   at most one table: its best rows by its own part of the keys
//	probed   a large table with a unique key: the rows that its parent's refer to
//
// It is done once the last row wanted beats any that an unread row of the leader could
// make with the best of the other tables. That is the threshold algorithm's test
// (Fagin, Lotem and Naor, PODS 2001). If not, it reads more of the leader, and in the
// end gives up. The rows and their order are just those of package join.
//
// The servers see each table read alone. The way, and the size of each read, follow
// from the token's shape, the tables' sizes and the budget. Only the number of passes
// depends on the data.
package localjoin

import (
	"cmp"
	"slices"

	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/sieve"
	"blindrank/internal/twoparty/sketch"
)

const (
	// The tables that are read whole may take so many budgets in all, and the
	// leader's rows so many in one pass.
	wholeBudgets, leaderBudgets = 4, 8
	// The first pass reads this many of the leader's rows, unless its first few are
	// likely to do. Each later pass reads growth times as many.
	firstPass, growth = 1024, 8
	// maxTests bounds a probe's tests of each row.
	maxTests = 256
)

// A way is how a table is read.
type way int

const (
	whole way = iota
	leader
	probed
)

// A Plan says how each table of a join is read.
type Plan struct {
	token  *token.Token
	tables []*table // as in the token
	order  []*table // each after its parent
	leader *table   // or nil
	// passes has the number of the leader's rows to read in each pass.
	passes []int
}

// A Request is a join to rank.
type Request struct {
	// Token is the token.Top that the servers would run, with its secrets in the clear.
	Token *token.Token
	// Parts has, for each table, its part of each key, or nil if it has none. A part's
	// terms are of table 0. The finite parts of a key must add up within its width.
	Parts [][]*token.Key
	// Budget is blindrank.client_budget.
	Budget int
}

// New plans a request. It returns nil if the servers had better join the tables.
func New(r Request) *Plan {
	p := &Plan{token: r.Token}
	p.describe(r.Parts)
	root := p.order[0]
	large := p.tooLarge(wholeBudgets * r.Budget)
	for _, t := range large {
		t.way = probed
	}
	// Unless the root is large, probes need no leader, and so are sure to settle.
	switch {
	case slices.Contains(large, root):
		p.lead(root)
	case len(large) == 1 && !p.canProbe(0):
		p.lead(large[0])
	}
	for _, t := range p.tables {
		if t.way == probed {
			t.addProbe()
		}
	}
	if p.leader != nil && !p.canSettle() {
		return nil
	}
	p.schedule(r.Budget)
	if p.passes == nil {
		return nil
	}
	return p
}

// Leader returns the index of the table that is ranked, or −1, and its first query.
func (p *Plan) Leader() (table int, first sieve.Query) {
	if p.leader == nil {
		return none, first
	}
	first = p.leader.query
	first.K = p.passes[0]
	return p.leader.index, first
}

// Way says in a word how a table is read.
func (p *Plan) Way(table int) string {
	return [...]string{whole: "whole", leader: "ranked", probed: "probed"}[p.tables[table].way]
}

// probes reports whether any table is probed.
func (p *Plan) probes() bool {
	return slices.ContainsFunc(p.tables, func(t *table) bool { return t.way == probed })
}

func (p *Plan) lead(t *table) {
	t.way = leader
	p.leader = t
}

// tooLarge returns the tables that are left once the smallest have taken so many bytes.
func (p *Plan) tooLarge(bytes int) []*table {
	rest := slices.Clone(p.tables)
	size := func(t *table) int { return t.Rows() * t.rowBytes(t.query.Filter.Sums) }
	slices.SortStableFunc(rest, func(a, b *table) int { return cmp.Compare(size(a), size(b)) })
	for len(rest) > 0 && size(rest[0]) <= bytes {
		bytes -= size(rest[0])
		rest = rest[1:]
	}
	return rest
}

// rowBytes is about what the proxy receives of a row, with some more sums.
func (t *table) rowBytes(more []token.Sum) int {
	sums := slices.Concat(t.query.Extra, more)
	for _, key := range t.query.Keys {
		sums = append(sums, key.Sum)
	}
	return (sketch.RecordBits(sums) + token.PriorityBits + 7) / 8
}

// canSettle reports whether some of the leader's rows are likely to be enough.
func (p *Plan) canSettle() bool {
	if p.leader.Optional {
		return false
	}
	if len(p.token.Keys) == 0 {
		return p.leader.parent == nil // whose priorities come first
	}
	unbounded := slices.ContainsFunc(p.tables, func(t *table) bool { return t.way == probed && t.keys[0] != none })
	return p.leader.keys[0] != none && !unbounded
}

// schedule sets the passes, unless even the first would cost too much.
func (p *Plan) schedule(budget int) {
	k := p.token.K
	if p.leader == nil {
		if p.canProbe(0) {
			p.passes = []int{0}
		}
		return
	}
	first := 4 * k
	switch {
	case p.probes():
		first = 2 * k
	case p.othersMatter():
		first = max(firstPass, first)
	}
	most := max(first*growth, leaderBudgets*budget/p.leader.rowBytes(nil))
	for rows := first; rows <= most && p.canProbe(rows); rows *= growth {
		p.passes = append(p.passes, rows)
	}
}

// othersMatter reports whether other tables than the leader add to the first key, or
// filter its rows.
func (p *Plan) othersMatter() bool {
	return len(p.token.Filter.Steps) > 0 || slices.ContainsFunc(p.tables, func(t *table) bool {
		return t != p.leader && (len(t.Filter.Steps) > 0 || len(t.keys) > 0 && t.keys[0] != none)
	})
}

// canProbe reports whether every large table can be probed, given so many of the
// leader's rows. That must also cost less than the servers' join.
func (p *Plan) canProbe(leaderRows int) bool {
	for _, t := range p.tables {
		if t.way != probed {
			continue
		}
		if !t.Unique || len(t.On) == 0 {
			return false
		}
		// A test takes an OT for each bit and a little more. Sorting compares a row
		// some 25 times, at two OTs for each bit of its key and its position.
		tests, width := t.parent.mostRows(leaderRows), t.probeWidth()
		if tests > maxTests || tests*t.Rows()*width > 32*(t.Rows()+t.parent.Rows())*(width+20) {
			return false
		}
	}
	return true
}

// mostRows bounds the rows that are read of a table, given the leader's.
func (t *table) mostRows(leaderRows int) int {
	switch t.way {
	case leader:
		return min(leaderRows, t.Rows())
	case probed: // with room for some that only seem to match
		return min(t.parent.mostRows(leaderRows)+8, t.Rows())
	}
	return t.Rows()
}

// A Reader runs a query on one table, after filling in where that is. A K of 0 asks for
// every row.
type Reader func(table int, q sieve.Query) ([]sieve.Entry, error)
