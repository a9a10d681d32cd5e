package plan

import (
	"errors"
	"fmt"
	"math/big"
	"slices"

	"blindrank/internal/cell"
	"blindrank/internal/token"
	"blindrank/internal/vault"
)

// A Threshold is a way to run a ranking over its table's sorted lists.
type Threshold struct {
	ranking *Ranking
	source  *Source
	// Lists has the list of each of the first key's terms: the one that starts
	// with the rows that the term favours.
	Lists []vault.List
	// bounds has, for each level, the best exact value of a row that is beyond it
	// in every list; nil if there is no saying.
	bounds [token.Levels]*cell.Number
	steps  [token.Levels]token.Step
}

// Threshold plans a ranking of one table over sorted lists, or says why it cannot.
func (r *Ranking) Threshold(j *Join) (*Threshold, error) {
	source := j.Sources[0]
	switch {
	case len(j.Sources) > 1:
		return nil, errors.New("the statement has a join")
	case len(source.Segments) == 0:
		return nil, fmt.Errorf("table %q has no sorted lists: VACUUM makes them, from %d rows on", source.Table.Name, vault.MinListed)
	case len(r.Keys) == 0 || r.Keys[0].slack == nil:
		return nil, errors.New("the first sort key has no bounded sum")
	}
	t, key := &Threshold{ranking: r, source: source}, r.Keys[0]
	for _, term := range key.expr.terms {
		list := vault.List{Column: term.column.Number, Descending: term.weight.Sign() > 0 == key.descending}
		if term.weight.Sign() == 0 || slices.ContainsFunc(t.Lists, func(l vault.List) bool { return l.Column == list.Column }) {
			return nil, fmt.Errorf("column %q has no one weight", term.column.Name)
		}
		t.Lists = append(t.Lists, list)
	}
	pages := j.Token(r.Filter, r.Keys, 1).Pages()
	for _, segment := range source.Segments {
		for _, c := range source.columns {
			used := pages[c.addend(false).Page.ID] || pages[c.addend(true).Page.ID]
			ranked := slices.ContainsFunc(t.Lists, func(l vault.List) bool { return l.Column == c.Number })
			if used && !slices.Contains(segment.Carried, c.Number) || ranked && segment.List(c.Number, true) < 0 {
				return nil, fmt.Errorf("column %q is not in the sorted lists", c.Name)
			}
		}
	}
	for level := range t.bounds {
		t.bound(level)
	}
	// In the query's order the lists would say something of their names.
	slices.SortFunc(t.Lists, func(a, b vault.List) int {
		x, y := source.columns[source.Table.Index(a.Column)].ID(), source.columns[source.Table.Index(b.Column)].ID()
		return slices.Compare(x[:], y[:])
	})
	return t, nil
}

// bound works out a level's bound, and the servers' test for it.
func (t *Threshold) bound(level int) {
	key, step := t.ranking.Keys[0], &t.steps[level]
	step.Op = token.AtLeast
	var best *cell.Number
	var mark uint64
	for _, segment := range t.source.Segments {
		total, sum := key.expr.constant.Value, key.token.Offset
		for i, term := range key.expr.terms {
			c, list := term.column, t.Lists[i]
			beyond := segment.Lists[segment.List(c.Number, list.Descending)].Beyond[level]
			if c.Cells.Shared(beyond.Cell) { // the far end of all that it stands for
				beyond.Cell += map[bool]int64{true: 1, false: -1}[list.Descending]
			}
			value := c.Cells.FromOrder(beyond.Cell)
			if !beyond.Valid || value.Class != cell.Finite {
				return
			}
			total = add(total, mul(term.weight, value.Value))
			for _, addend := range key.token.Terms {
				switch addend.Page {
				case c.addend(false).Page:
					sum += uint64(addend.Weight * beyond.Cell)
				case c.addend(true).Page:
					sum += uint64(addend.Weight) * wrap(floor(quo(value.Value, mul(c.Cells.Quantum(), cell.Power(2, addend.Shift)))))
				}
			}
		}
		if bound := cell.Exactly(total); best == nil || key.compare(&bound, best) > 0 {
			best, mark = &bound, sum
		}
	}
	// Reaching the bound is enough only if ties may fall any way, and nothing rounds.
	margin := new(big.Int)
	if !key.exact() {
		margin.Lsh(big.NewInt(1), uint(max(0, key.token.Width-22)))
	} else if len(t.ranking.Keys) > 1 || t.ranking.Unsettled {
		margin.SetInt64(1)
	}
	target := margin.Add(margin, new(big.Int).SetUint64(mark))
	if target.BitLen() > key.token.Width {
		target.SetUint64(1<<key.token.Width - 1)
	}
	t.bounds[level] = best
	step.Enable, step.Constant, step.Top = true, target.Uint64(), target.Bit(63) == 1
}

// Token returns the token for k′ rows.
func (t *Threshold) Token(j *Join, lists *token.Lists, k int) *token.Token {
	out := j.Token(t.ranking.Filter, t.ranking.Keys, k)
	out.Lists, lists.Bounds = lists, t.steps
	return out
}

// Certain returns how many of the winners of a level's prefix are sure to come
// first: those that clear both the last winner and the level's bound.
func (t *Threshold) Certain(j *Join, winners []vault.Row, level int) int64 {
	if level >= token.Levels || t.bounds[level] == nil || len(winners) == 0 {
		return 0
	}
	r := t.ranking
	key := *r.Keys[0]
	key.slack, key.faithful, key.shared = zero, true, nil // the bound is exact
	var cleared int64
	for _, row := range winners {
		final := len(r.Keys) == 1 && !r.Unsettled
		if v := key.judge(key.expr.exact(row.Values), t.bounds[level], nil, final); v == ahead || v == tied && final {
			cleared++
		}
	}
	certain, _ := r.Certain(j, [][]vault.Row{winners}, len(winners))
	return min(certain, cleared)
}
