package plan

import (
	"slices"

	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/trusted/cell"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/vault"
)

// The servers' order may only be close to PostgreSQL's. This is how the proxy
// tells whether the rows that it fetched are enough.

// maxChecked bounds the rows of a join of winners that Certain will look at.
const maxChecked = 1 << 18

// A candidate is a row of the join of the winners that passes the filter.
type candidate struct {
	row    schema.Row
	values []*cell.Number // exact, by key; nil is NULL
}

// Certain returns how many rows are sure to come first, given k winners of each
// table, and whether those are all that pass the filter.
//
// The servers put every other row no higher than their last winner, which is no
// higher than the k-th row here. A row is certain if it clears that one by more
// than all errors. It may tie only where the servers' sums are free of error, as
// ties must fall by priority.
func (r *Ranking) Certain(j *Join, fetched [][]vault.Row, k int) (certain int64, all bool) {
	var candidates []candidate
	j.rows(fetched, func(row schema.Row) bool {
		if r.Filter == nil || r.Filter.holds(row) {
			candidates = append(candidates, r.candidate(slices.Clone(row)))
		}
		return len(candidates) <= maxChecked
	})
	if len(candidates) < k { // the servers ran out of rows that pass
		return int64(len(candidates)), true
	}
	if len(candidates) > maxChecked {
		return 0, false
	}
	// Rows in doubt were fetched wherever they belong, and so say nothing of the others.
	fetchedRows := len(candidates)
	candidates = slices.DeleteFunc(candidates, func(c candidate) bool {
		return slices.ContainsFunc(r.Keys, func(key *Key) bool { return key.Curved() && key.expr.pieces().InDoubt(c.row) })
	})
	k -= fetchedRows - len(candidates)
	if k <= 0 {
		return 0, false
	}
	slices.SortFunc(candidates, r.compare)
	last := candidates[k-1]
	for _, c := range candidates[:k] {
		outcome := r.judge(c, last)
		if outcome == ahead || outcome == tied && !r.Unsettled {
			certain++
		}
	}
	return certain, false
}

func (r *Ranking) candidate(row schema.Row) candidate {
	c := candidate{row: row}
	for _, key := range r.Keys {
		c.values = append(c.values, key.expr.exact(row))
	}
	return c
}

// compare is negative if a comes before b by exact values.
func (r *Ranking) compare(a, b candidate) int {
	for i, key := range r.Keys {
		if order := key.compare(b.values[i], a.values[i]); order != 0 {
			return order
		}
	}
	return 0
}

// Sort puts the rows of a ranking of one table in the order of their exact values, and
// keeps the order of those that tie. Where PostgreSQL's rounding makes a tie of values
// that differ, it must fall as the servers took it to.
func (r *Ranking) Sort(rows []vault.Row) {
	byHandle := map[enginewire.Handle]candidate{}
	for _, row := range rows {
		byHandle[row.Handle] = r.candidate(row.Values)
	}
	slices.SortStableFunc(rows, func(a, b vault.Row) int { return r.compare(byHandle[a.Handle], byHandle[b.Handle]) })
}

// judge returns the verdict of the first key in which two rows do not tie.
func (r *Ranking) judge(c, last candidate) verdict {
	for i, key := range r.Keys {
		final := i == len(r.Keys)-1 && !r.Unsettled
		if outcome := key.judge(c.values[i], last.values[i], last.row, final); outcome != tied {
			return outcome
		}
	}
	return tied
}

// A verdict is what one key tells of a fetched row, against any row that the
// servers put no higher than the last fetched one.
type verdict int

const (
	unsure verdict = iota
	ahead          // it comes first, or ties with nothing left to settle that
	tied           // the later keys decide
)

// compare returns whether a comes before (+1) or after (−1) b by exact value.
func (k *Key) compare(a, b *cell.Number) int {
	switch {
	case a == nil && b == nil:
		return 0
	case a == nil || b == nil:
		if (a == nil) == k.nullsFirst {
			return 1
		}
		return -1
	case k.descending:
		return a.Cmp(*b)
	}
	return b.Cmp(*a)
}

// judge compares a row's exact value with the last row's. If final, a tie in
// this key may fall any way.
func (k *Key) judge(value, last *cell.Number, lastRow schema.Row, final bool) verdict {
	order, e := k.compare(value, last), k.expr
	withoutError := ahead
	if order == 0 {
		withoutError = tied
	}
	switch {
	case order < 0 || k.slack == nil && last != nil:
		return unsure
	case value == nil || last == nil || value.Class != cell.Finite || last.Class != cell.Finite:
		return withoutError // flags are exact
	}
	gap := abs(sub(value.Value, last.Value))
	unseen := add(k.slack, k.slack) // how far above the last row an unfetched one can be
	switch {
	case k.shared != nil && k.shared(lastRow):
		unseen = e.terms[0].sharedGap(abs(sub(last.Value, e.constant.Value)))
		if e.unbounded() {
			return unsure
		}
	case k.slack.Sign() == 0 && e.driftless():
		return withoutError
	case k.faithful:
		unseen = zero
	}
	// Rounding that keeps the order can at worst make a tie.
	if final && e.monotone && (gap.Cmp(unseen) > 0 || gap.Cmp(unseen) == 0 && k.slack.Sign() == 0) {
		return ahead
	}
	// Otherwise this row may drift down, and the other up.
	if !e.unbounded() && gap.Cmp(add(unseen, add(e.drift, e.drift))) > 0 {
		return ahead
	}
	if e.farApart(value.Value, last.Value) {
		return ahead
	}
	return unsure
}
