package plan

import (
	"fmt"
	"slices"

	"blindrank/internal/trusted/cell"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/vault"
)

// The servers' order may only be close to PostgreSQL's. This is how the proxy
// tells whether the rows that it fetched are enough.

// maxChecked bounds the rows of a join of winners that Certain will look at.
const maxChecked = 1 << 18

// Certain returns how many rows are sure to come first, given k winners of each
// table, and whether those are all that pass the filter.
//
// The servers put every other row no higher than their last winner, which is no
// higher than the k-th row here. A row is certain if it clears that one by more
// than all errors.
func (r *Ranking) Certain(j *Join, fetched [][]vault.Row, k int) (certain int64, all bool) {
	rows, all := r.certain(j, fetched, k)
	return int64(len(rows)), all
}

type candidate struct {
	row    schema.Row
	values []*cell.Number // by key
}

func (r *Ranking) certain(j *Join, fetched [][]vault.Row, k int) (certain []candidate, all bool) {
	var candidates []candidate
	j.rows(fetched, func(row schema.Row) bool {
		if r.Filter == nil || r.Filter.holds(row) {
			c := candidate{row: slices.Clone(row)}
			for _, key := range r.Keys {
				c.values = append(c.values, key.expr.exact(row))
			}
			candidates = append(candidates, c)
		}
		return len(candidates) <= maxChecked
	})
	if len(candidates) < k {
		return candidates, true
	} else if len(candidates) > maxChecked {
		return nil, false
	}
	slices.SortFunc(candidates, func(a, b candidate) (order int) {
		for i := 0; i < len(r.Keys) && order == 0; i++ {
			order = r.Keys[i].compare(b.values[i], a.values[i])
		}
		return order
	})
	last := candidates[k-1]
	for _, c := range candidates[:k] {
		outcome := tied
		for i := 0; i < len(r.Keys) && outcome == tied; i++ {
			outcome = r.Keys[i].judge(c.values[i], last.values[i], last.row, i == len(r.Keys)-1 && !r.Unsettled)
		}
		if outcome == ahead || outcome == tied && !r.Unsettled {
			certain = append(certain, c)
		}
	}
	return certain, false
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
	switch {
	case order < 0 || k.slack == nil && last != nil:
		return unsure
	case value == nil || last == nil || value.Class != cell.Finite || last.Class != cell.Finite:
		return [...]verdict{tied, ahead}[order] // flags are exact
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
		return [...]verdict{tied, ahead}[order]
	case k.faithful:
		unseen = zero
	}
	if final && e.monotone && gap.Cmp(unseen) >= 0 {
		return ahead
	}
	if !e.unbounded() && gap.Cmp(add(unseen, add(e.drift, e.drift))) > 0 {
		return ahead
	}
	return unsure
}

// rows yields the join of some rows of each table, in one reused row, until
// yield returns false.
func (j *Join) rows(fetched [][]vault.Row, yield func(schema.Row) bool) {
	row := make(schema.Row, j.width)
	keyOf := func(l link, side int) (key string, present bool) {
		for _, e := range l.on {
			n, present := e[side].key(row)
			if !present {
				return "", false
			}
			key += fmt.Sprint(n, " ")
		}
		return key, true
	}
	var order []*Source // parents first
	matches := make([]map[string][]schema.Row, len(j.Sources))
	for len(order) < len(j.Sources) {
		for i, source := range j.Sources {
			l := j.links[i]
			if matches[i] != nil || l.parent != i && matches[l.parent] == nil {
				continue
			}
			order, matches[i] = append(order, source), map[string][]schema.Row{}
			for _, own := range fetched[i] {
				copy(row[source.base:], own.Values)
				if key, present := keyOf(l, 0); present && (l.filter == nil || l.filter.holds(row)) {
					matches[i][key] = append(matches[i][key], own.Values)
				}
			}
		}
	}
	var extend func(rest []*Source) bool
	extend = func(rest []*Source) bool {
		if len(rest) == 0 {
			return yield(row)
		}
		source := rest[0]
		var found []schema.Row
		if key, present := keyOf(j.links[source.index], 1); present {
			found = matches[source.index][key]
		}
		if len(found) == 0 && source.Optional {
			found = []schema.Row{make(schema.Row, len(source.columns))}
		}
		return !slices.ContainsFunc(found, func(own schema.Row) bool {
			copy(row[source.base:], own)
			return !extend(rest[1:])
		})
	}
	extend(order)
}
