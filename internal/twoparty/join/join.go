// Package join joins a token's tables on shares, and then ranks the result ([Rank])
// or hands it to a scan ([Rows]).
//
// The tables form a tree. Each is matched with its parent by sorting their rows
// together, so the cost is n·log n and never all pairs.
//
//  1. Up the tree, each table filters its rows and drops those that lack a match
//     below, and counts the results that each of the others leads to.
//  2. If every table matches its parent by a unique key, the join's rows are the
//     root's. If not, the join's size is opened, rounded up to a power of two,
//     and the rows are expanded to that many, one table at a time.
//  3. Each table's columns travel to the join's rows, as additive shares, through
//     the orders that those steps made.
//  4. The first K rows are selected. Which row of each table they come from goes
//     to the proxy, under pads that S1 lacks.
//
// So each server learns the token and perhaps the padded size. All else that is
// opened follows from fresh random permutations. Neither learns a key, which rows
// match, how often a key repeats, or which rows win.
package join

import (
	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/protocol/token"
	"blindrank/internal/twoparty/mpc"
	"blindrank/internal/twoparty/scan"
)

// ErrTooLarge refuses a join whose padded size is over the token's limit.
var ErrTooLarge = sqlerr.New(sqlerr.ProgramLimitExceeded,
	"Filter the tables, or raise blindrank.max_join_rows. The servers need about 400 bytes of memory a row.",
	"the join's padded size is over blindrank.max_join_rows")

// joined is the scan.Source of a join.
type joined struct {
	p       *mpc.Party
	token   *token.Token
	nodes   []*node // in the order of the tables
	root    *node
	rows    int
	live    mpc.Bits // the rows that are results, and not padding or failed matches
	parcels []*parcel
}

// Rows joins a token's tables. It returns the join, and shares of which of its rows
// exist and pass the token's filter. A token of one table is just a scan.
func Rows(p *mpc.Party, t *token.Token, tables []*scan.Table) (*scan.Table, mpc.Bits, error) {
	j, err := build(p, t, tables)
	if err != nil {
		return nil, nil, err
	}
	return j.passing()
}

// build takes steps 1 and 2.
func build(p *mpc.Party, t *token.Token, tables []*scan.Table) (*joined, error) {
	j := &joined{p: p, token: t}
	for i, table := range tables {
		j.nodes = append(j.nodes, &node{token: &t.Tables[i], table: table, rows: table.Rows()})
	}
	if err := j.reduce(t.Root()); err != nil {
		return nil, err
	}
	j.root = j.nodes[t.Root()]
	j.rows, j.live = j.root.rows, j.root.live
	if j.root.many != nil {
		size := paddedSize(p, j.root.results)
		if size > t.MaxRows {
			return nil, ErrTooLarge
		}
		j.expand(j.root, size)
	}
	j.expect(t.Filter.Sums...)
	j.expect(t.Report...)
	for _, key := range t.Keys {
		j.expect(key.Sum)
	}
	return j, p.Err()
}

// passing applies the token's filter.
func (j *joined) passing() (*scan.Table, mpc.Bits, error) {
	result := scan.New(j.p, j)
	passing, err := filter(j.p, result, j.token.Filter, j.live)
	if err != nil {
		return nil, nil, err
	}
	passing.Trim(j.rows)
	return result, passing, nil
}

// filter returns the live rows of a table that pass f.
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

// both returns a ∧ b, where a nil a is all ones.
func both(p *mpc.Party, a, b mpc.Bits) mpc.Bits {
	if a == nil {
		return b
	}
	return p.All(a, b)
}
