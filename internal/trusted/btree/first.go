package btree

import (
	"cmp"
	"context"
	"math"
	"slices"
)

// A ranked entry knows its rank in a query's order.
type ranked struct {
	Entry
	rank int
}

// First returns the first n entries of a query, in its order. Ties fall by priority, as in
// any ranking. With withTies it adds all that tie with the last. It reports whether the
// query has no more.
func (r *Reader) First(ctx context.Context, q Query, n int, withTies bool) (entries []Entry, complete bool, err error) {
	ties := q.Ranges
	if q.Along > 0 {
		if entries, complete, err = r.scan(ctx, q.Ranges, n, q.Backward); err != nil {
			return nil, false, err
		}
		if ties, err = r.boundary(ctx, q, entries, n); err != nil {
			return nil, false, err
		}
	}
	if !complete {
		// Entries with one whole key lie by priority. Of other ties, any may be the first.
		wanted, reached := math.MaxInt, q.Pinned+q.Along
		if reached == q.Tree.Sorted && !withTies && !slices.ContainsFunc(q.Order, func(by SortKey) bool { return by.Key >= reached }) {
			wanted = n
		}
		tied, allTied, err := r.scan(ctx, ties, wanted, false)
		if err != nil {
			return nil, false, err
		}
		entries = distinct(append(entries, tied...))
		complete = allTied && q.Along == 0
	}

	sorted, err := r.sort(ctx, entries, q.Order)
	if err != nil {
		return nil, false, err
	}
	entries = nil
	for i, e := range sorted {
		if i >= n && (!withTies || e.rank > sorted[n-1].rank) {
			return entries, false, nil
		}
		entries = append(entries, e.Entry)
	}
	return entries, complete, nil
}

// boundary returns the ranges that tie with the n-th of some entries, as far as the tree
// is in the query's order. Whatever else may be among the first n is in those.
func (r *Reader) boundary(ctx context.Context, q Query, entries []Entry, n int) (ties []Range, err error) {
	if len(entries) < n {
		return nil, nil
	}
	sorted, err := r.sort(ctx, entries, q.Order)
	if err != nil {
		return nil, err
	}
	for _, one := range q.Ranges {
		ties = append(ties, Exactly(slices.Concat(one.Low.Values[:q.Pinned], sorted[n-1].Key[q.Pinned:][:q.Along])))
	}
	return ties, nil
}

// sort puts entries in some order, and those that tie by priority.
func (r *Reader) sort(ctx context.Context, entries []Entry, order []SortKey) ([]ranked, error) {
	ranks, err := r.rankEntries(ctx, entries, order)
	if err != nil {
		return nil, err
	}
	sorted := make([]ranked, len(entries))
	for i, e := range entries {
		sorted[i] = ranked{e, ranks[i]}
	}
	slices.SortFunc(sorted, func(a, b ranked) int { return cmp.Or(a.rank-b.rank, ByPriority(a.Entry, b.Entry)) })
	return sorted, nil
}

// ByPriority is the order in which ties fall.
func ByPriority(a, b Entry) int { return cmp.Or(cmp.Compare(b.Priority, a.Priority), a.Lane-b.Lane) }
