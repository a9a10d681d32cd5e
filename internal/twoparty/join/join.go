// Package join joins a token's tables on shares, and then selects from the result
// ([Top]) or counts it ([Count]). A token of one table is just a scan.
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

// A Selection is a server's share of a token.Top.
type Selection struct {
	Rows   int        // that the scan read
	Chosen []mpc.Bits // for each table, shares of the rows to fetch
}

// A Tally is a server's share of a token.Count.
type Tally struct {
	Rows  int // that the scan read
	Share mpc.Count
}

// ErrTooLarge refuses a join whose padded size is over the token's limit.
var ErrTooLarge = sqlerr.New(sqlerr.ProgramLimitExceeded,
	"Filter the tables, or raise blindrank.max_join_rows. The servers need about 400 bytes of memory a row.",
	"the join's padded size is over blindrank.max_join_rows")

// Top joins a token's tables, and chooses min(K, rows) rows of each, among them
// all that the join's first K rows come from. Deleted rows are never chosen.
func Top(p *mpc.Party, t *token.Token, tables []*scan.Table) (Selection, error) {
	j, err := build(p, t, tables)
	if err != nil {
		return Selection{}, err
	}
	result, live := scan.New(p, j), j.live
	if len(tables) == 1 {
		// A selection leaves out the rows that are not Alive at no cost in gates.
		result.Alive = tables[0].Alive
		live = nil
	}
	passing, err := filter(p, result, t.Filter, live)
	if err != nil {
		return Selection{}, err
	}
	winners, err := result.TopK(t.K, passing, t.Keys)
	if err != nil {
		return Selection{}, err
	}
	if len(tables) == 1 {
		return Selection{Rows: j.rows, Chosen: []mpc.Bits{winners}}, nil
	}
	chosen := make([]mpc.Bits, len(tables))
	err = j.choose(j.root, both(p, winners, passing), nil, t.K, chosen)
	return Selection{Rows: j.rows, Chosen: chosen}, err
}

// Count joins a token's tables, and counts the rows of the join that pass its filter.
func Count(p *mpc.Party, t *token.Token, tables []*scan.Table) (Tally, error) {
	j, err := build(p, t, tables)
	if err != nil {
		return Tally{}, err
	}
	passing, err := filter(p, scan.New(p, j), t.Filter, j.live)
	if err != nil {
		return Tally{}, err
	}
	passing.Trim(j.rows)
	share := p.Tally(nil, passing, nil)
	return Tally{Rows: j.rows, Share: share}, p.Err()
}

// build takes steps 1 and 2.
func build(p *mpc.Party, t *token.Token, tables []*scan.Table) (*joined, error) {
	j := &joined{p: p, tables: tables, nodes: make([]*node, len(tables))}
	root, err := j.reduce(t, t.Root())
	if err != nil {
		return nil, err
	}
	j.root, j.rows, j.live = root, root.rows, root.live
	if len(root.many) == 0 {
		return j, nil
	}
	size := j.paddedSize(root.results)
	if size > t.MaxRows {
		return nil, ErrTooLarge
	}
	j.expand(root, size)
	return j, nil
}

// filter returns the live rows of a table that pass f. Nil stands for all rows.
func filter(p *mpc.Party, table *scan.Table, f token.Filter, live mpc.Bits) (mpc.Bits, error) {
	if len(f.Steps) == 0 {
		return live, nil
	}
	passing, err := table.Passing(f)
	if err != nil {
		return nil, err
	}
	return both(p, passing, live), nil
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
// join's winners come from. parents are the rows chosen of the table above.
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
	if err != nil {
		return err
	}
	for _, child := range n.children {
		if err := j.choose(child, winners, chosen[n.index], k, chosen); err != nil {
			return err
		}
	}
	return nil
}
