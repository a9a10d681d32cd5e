package plan

import (
	"errors"
	"fmt"
	"math/big"
	"slices"

	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/cell"
	"blindrank/internal/trusted/vault"
)

// A Threshold is a way to run a ranking over its table's sorted lists.
//
// It rests on the threshold algorithm (Fagin, Lotem and Naor, PODS 2001): a row
// that lies beyond some depth in every list scores no better than the sum of the
// values at that depth. The depths are fixed, as levels.
type Threshold struct {
	ranking *Ranking
	join    *Join
	// Source is the table whose lists are read.
	Source *Source
	terms  []term   // the first key's, of that table
	rest   *big.Rat // the best that its other terms can add
	// Lists has a list for each of those terms: the one that starts with the rows
	// that the term favours. They are in the terms' order until the bounds are
	// worked out, and then in that of their columns' IDs.
	Lists []vault.List
	// bounds has, for each level, the best exact value of a row that is beyond it
	// in every list; nil if there is no saying.
	bounds [token.Levels]*cell.Number
	steps  [token.Levels]token.Step // the servers' tests for those
}

// Threshold plans a ranking over the sorted lists of its one table, or of the root
// of its join, or says why it cannot.
func (r *Ranking) Threshold(j *Join) (*Threshold, error) {
	source := j.root()
	switch {
	case len(source.Segments) == 0:
		return nil, fmt.Errorf("table %q has no sorted lists: VACUUM makes them, from %d rows on", source.Table.Name, vault.MinListed)
	case len(r.Keys) == 0 || r.Keys[0].slack == nil:
		return nil, errors.New("the first sort key has no bounded sum")
	case j.Expands(): // the size of a prefix's join must not be opened
		return nil, errors.New("the join is not by unique keys")
	case len(j.Sources) > 1 && len(source.Dead) > 0:
		return nil, fmt.Errorf("table %q has deleted rows", source.Table.Name)
	}
	t := &Threshold{ranking: r, join: j, Source: source, rest: zero}
	if err := t.chooseLists(); err != nil {
		return nil, err
	}
	if err := t.checkSegments(); err != nil {
		return nil, err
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

// chooseLists gives each of the first key's terms a list, or if it is of another
// table adds the best that it can be to the rest.
func (t *Threshold) chooseLists() error {
	key := t.ranking.Keys[0]
	for _, term := range key.expr.terms {
		c := term.column
		list := vault.List{Column: c.Number, Descending: (term.weight.Sign() > 0) == key.descending}
		switch {
		case c.Source != t.Source && (term.fill != nil || c.special() || key.nullsFirst && (c.stats.Nulls || c.Source.Optional)):
			return fmt.Errorf("column %q may put any row first", c.Name)
		case c.Source != t.Source:
			low, high := c.quanta()
			best := sub(low, one) // one further, in case it was cut
			if list.Descending {
				best = add(high, one)
			}
			t.rest = add(t.rest, mul(term.weight, mul(best, c.Cells.Quantum())))
		case term.weight.Sign() == 0 || t.reads(c):
			return fmt.Errorf("column %q has no one weight", c.Name)
		default:
			t.Lists = append(t.Lists, list)
			t.terms = append(t.terms, term)
		}
	}
	if t.Lists == nil {
		return fmt.Errorf("the first sort key has no column of table %q", t.Source.Table.Name)
	}
	return nil
}

// reads reports whether one of the lists is a column's.
func (t *Threshold) reads(c *Column) bool {
	return slices.ContainsFunc(t.Lists, func(l vault.List) bool { return l.Column == c.Number })
}

// checkSegments requires every segment to have the lists, and their entries to
// carry each column that the token uses.
func (t *Threshold) checkSegments() error {
	pages := t.join.Token(t.ranking.Filter, t.ranking.Keys, 1).Pages()
	for _, segment := range t.Source.Segments {
		for _, c := range t.Source.columns {
			used := pages[c.addend(false).Page.ID] || pages[c.addend(true).Page.ID]
			if used && !slices.Contains(segment.Carried, c.Number) || t.reads(c) && segment.List(c.Number, true) < 0 {
				return fmt.Errorf("column %q is not in the sorted lists", c.Name)
			}
		}
	}
	return nil
}

// bound works out a level's bound, the best of its segments', and the servers' test for it.
func (t *Threshold) bound(level int) {
	key, step := t.ranking.Keys[0], &t.steps[level]
	step.Op = token.AtLeast
	var best *cell.Number
	var bestTick uint64
	for _, segment := range t.Source.Segments {
		bound, tick := t.beyond(segment, level)
		if bound == nil {
			return // the test stays disabled, so the servers never halt here
		}
		if best == nil || key.compare(bound, best) > 0 {
			best, bestTick = bound, tick
		}
	}
	// Reaching the bound is enough only if ties may fall any way, and nothing rounds.
	// The margin only makes it likely that the level will do: Certain has the last word.
	margin := new(big.Int)
	if !key.exact() {
		margin.Lsh(big.NewInt(1), uint(max(0, key.token.Width-22)))
	} else if len(t.ranking.Keys) > 1 || t.ranking.Unsettled {
		margin.SetInt64(1)
	}
	target := margin.Add(margin, new(big.Int).SetUint64(bestTick))
	if target.BitLen() > key.token.Width {
		target.SetUint64(1<<key.token.Width - 1)
	}
	t.bounds[level] = best
	*step = token.Step{Op: token.AtLeast, Enable: true, Constant: target.Uint64(), Top: target.Bit(63) == 1}
}

// beyond returns the first key's exact value and its tick, for an imagined row
// that lies just past a level in each of a segment's lists. The value is nil if
// that row is still among the NULLs, NaNs and infinities of one.
func (t *Threshold) beyond(segment *vault.Segment, level int) (*cell.Number, uint64) {
	key := t.ranking.Keys[0]
	total := add(key.expr.constant.Value, t.rest)
	tick := key.token.Offset
	for i, term := range t.terms {
		c, list := term.column, t.Lists[i]
		beyond := segment.Lists[segment.List(c.Number, list.Descending)].Beyond[level]
		// A shared cell counts as the far end of all that it stands for.
		if shared := c.Cells.Shared(beyond.Cell); shared && list.Descending {
			beyond.Cell++
		} else if shared {
			beyond.Cell--
		}
		value := c.Cells.FromOrder(beyond.Cell)
		if !beyond.Valid || value.Class != cell.Finite {
			return nil, 0
		}
		total = add(total, mul(term.weight, value.Value))
		for _, addend := range key.token.Terms {
			switch addend.Page {
			case c.addend(false).Page:
				tick += uint64(addend.Weight * beyond.Cell)
			case c.addend(true).Page:
				shifted := floor(quo(value.Value, mul(c.Cells.Quantum(), cell.Power(2, addend.Shift))))
				tick += uint64(addend.Weight) * wrap(shifted)
			}
		}
	}
	return new(cell.Exactly(total)), tick
}

// Token returns the token for k′ rows.
func (t *Threshold) Token(lists *token.Lists, k int) *token.Token {
	out := t.join.Token(t.ranking.Filter, t.ranking.Keys, k)
	out.Lists = lists
	if len(out.Tables) == 1 { // for a join, the proxy picks the level
		lists.Bounds = t.steps
	}
	return out
}

// JoinLevels returns the levels to try in a join: the first that is about as
// large as the other tables, and then the last.
func (t *Threshold) JoinLevels(k int) []int {
	others := 256 * k
	for _, source := range t.join.Sources {
		if source != t.Source {
			others = max(others, source.Rows)
		}
	}
	for level := range token.Levels - 1 {
		if t.bounds[level] != nil && len(t.Lists)*t.Source.Entries(level) >= others {
			return []int{level, token.Levels - 1}
		}
	}
	return []int{token.Levels - 1}
}

// Certain returns how many rows are sure to come first, given k winners of a
// level's prefix: those that clear both the last winner and the level's bound.
func (t *Threshold) Certain(winners [][]vault.Row, k, level int) (certain int64) {
	if len(winners) == 1 {
		k = len(winners[0]) // some may have been deleted
	}
	if level >= token.Levels || t.bounds[level] == nil || k == 0 {
		return 0
	}
	r := t.ranking
	final := len(r.Keys) == 1 && !r.Unsettled
	// The bound is exact, so only PostgreSQL's drift counts against it.
	first := r.Keys[0]
	key := Key{expr: first.expr, descending: first.descending, nullsFirst: first.nullsFirst, slack: zero, faithful: true}
	rows, _ := r.certain(t.join, winners, k)
	for _, row := range rows {
		if v := key.judge(row.values[0], t.bounds[level], nil, final); v == ahead || v == tied && final {
			certain++
		}
	}
	return certain
}
