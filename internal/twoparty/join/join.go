// Package join joins a token's tables on shares, and scans the result.
// A token of one table is just a scan.
//
// The tables form a tree. Each is matched with its parent by sorting their rows
// together, so the cost is n·log n and never all pairs.
//
//  1. Up the tree, each table filters its rows and drops those that lack a match
//     below, and counts the results that each of the others leads to.
//  2. If every table matches its parent by a unique key, the join's rows are the
//     root's. If not, the join's size is opened, rounded up to a power of two,
//     and the rows are expanded to that many, one table at a time.
//  3. The scan selects k′ rows of the join, reading each column through the
//     sorts that were kept.
//  4. Each table gives S1 exactly k′ rows: those that the winners need, and
//     others at random to make up the number.
//
// So each server learns the token and perhaps the padded size, and S1 also the
// set of rows fetched from each table. Neither learns a key, which rows match or
// how often a key repeats.
package join

import (
	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/protocol/token"
	"blindrank/internal/twoparty/mpc"
	"blindrank/internal/twoparty/scan"
)

// A Result has a server's shares of what a token asks for.
type Result struct {
	Rows   int        // that the scan read
	Chosen []mpc.Bits // of each table
	Count  mpc.Count
}

// ErrTooLarge refuses a join whose padded size is over the token's limit.
var ErrTooLarge = sqlerr.New(sqlerr.ProgramLimitExceeded,
	"Filter the tables, or raise blindrank.max_join_rows. The servers need about 400 bytes of memory a row.",
	"the join's padded size is over blindrank.max_join_rows")

// Run joins and scans a token's tables.
func Run(p *mpc.Party, t *token.Token, tables []*scan.Table) (result Result, err error) {
	j := &joined{p: p, tables: tables, nodes: make([]*node, len(tables))}
	root, err := j.reduce(t, t.Root())
	if err != nil {
		return result, err
	}
	if j.rows, j.live = root.rows, root.live; len(root.many) > 0 {
		size := j.paddedSize(root.weight)
		if size > t.MaxRows {
			return result, ErrTooLarge
		}
		j.expand(root, size)
	}
	result.Rows = j.rows

	table := scan.New(p, j)
	passing := j.live
	if len(t.Tables) == 1 {
		if table.Alive = root.table.Alive; t.Operation == token.Top {
			passing = nil // the selection leaves out the deleted rows for nothing
		}
	}
	if len(t.Filter.Steps) > 0 {
		filtered, err := table.Passing(t.Filter)
		if err != nil {
			return result, err
		}
		passing = both(p, filtered, passing)
	}
	if t.Operation == token.Count {
		passing.Trim(j.rows)
		result.Count = p.Tally(nil, passing, nil)
		return result, p.Err()
	}
	winners, err := table.TopK(t.K, passing, t.Keys)
	if result.Chosen = []mpc.Bits{winners}; err == nil && len(t.Tables) > 1 {
		result.Chosen = make([]mpc.Bits, len(t.Tables))
		err = j.choose(root, both(p, winners, passing), nil, t.K, result.Chosen)
	}
	return result, err
}

// both returns a ∧ b, where nil is all ones.
func both(p *mpc.Party, a, b mpc.Bits) mpc.Bits {
	switch {
	case a == nil:
		return b
	case b == nil:
		return a
	}
	return p.All(a, b)
}

// choose picks k rows of a table and of each below it, among them all that the
// join's winners come from.
func (j *joined) choose(n *node, winners, parents mpc.Bits, k int, chosen []mpc.Bits) (err error) {
	wanted := winners
	if n.token.Unique {
		// Even a row that only makes up the number needs its match, or a LEFT
		// JOIN in the sidecar would take it to have none.
		wanted = n.match.back(parents)
	} else {
		for i := len(n.route) - 1; i >= 0; i-- {
			wanted = n.route[i].back(wanted)
		}
	}
	chosen[n.index], err = n.table.TopK(k, wanted, nil)
	for _, child := range n.children {
		if err == nil {
			err = j.choose(child, winners, chosen[n.index], k, chosen)
		}
	}
	return err
}
