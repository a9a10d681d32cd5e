package plan

import (
	"cmp"
	"errors"
	"fmt"
	"math"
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
	// Lists has, for each of the first key's terms, the list that starts with the rows
	// that it favours. If NULLs come first, it also has the lists of those.
	Lists []vault.ListName
	// Bounds has, for each level, the best that a row beyond it in every list can be.
	Bounds [vault.Levels]Bound
}

// A Bound is a value of the first key, as the servers compute it. Its Class is 0 if there
// is no saying.
type Bound struct {
	Class token.Class
	Sum   uint64
	// Priority is the greatest of any row that has that very value.
	Priority uint32
	// Empty is set if there is no row to bound.
	Empty bool
}

const anyPriority = 1<<token.PriorityBits - 1

// Threshold plans a ranking of one table over its sorted lists, or says why it cannot.
// Their entries must also carry what some extra sums read.
func (r *Ranking) Threshold(source *Source, extra ...token.Sum) (*Threshold, error) {
	if len(source.Segments) == 0 {
		return nil, fmt.Errorf("table %q has no sorted lists: VACUUM makes them, from %d rows on", source.Table.Name, vault.MinListed)
	}
	if len(r.Keys) == 0 || r.Keys[0].slack == nil {
		return nil, errors.New("the first sort key has no bounded sum")
	}
	key, t := r.Keys[0], new(Threshold)
	for _, term := range key.expr.terms {
		number := term.column.Number
		if term.weight.Sign() == 0 || t.reads(number) {
			return nil, fmt.Errorf("column %q has no one weight", term.column.Name)
		}
		t.Lists = append(t.Lists, key.listOf(&term))
		if key.leadsWithNulls(&term) {
			t.Lists = append(t.Lists, vault.ListName{Column: number, Order: vault.NullsFirst})
		}
	}
	read := token.Token{Filter: r.Filter.Token(), Report: extra}
	for _, key := range r.Keys {
		read.Keys = append(read.Keys, key.token)
	}
	if err := t.checkSegments(source, read.Pages()); err != nil {
		return nil, err
	}
	for level := range t.Bounds {
		t.Bounds[level].Empty = true
		for _, segment := range source.Segments {
			t.Bounds[level] = key.better(t.Bounds[level], key.beyond(segment, level))
		}
	}
	// In the query's order the lists would say something of their names.
	slices.SortStableFunc(t.Lists, func(a, b vault.ListName) int {
		x, y := source.columns[source.Table.Index(a.Column)].ID(), source.columns[source.Table.Index(b.Column)].ID()
		return slices.Compare(x[:], y[:])
	})
	return t, nil
}

func (t *Threshold) reads(column int) bool {
	return slices.ContainsFunc(t.Lists, func(l vault.ListName) bool { return l.Column == column })
}

// checkSegments requires every segment to have the lists, and their entries to carry some pages.
func (t *Threshold) checkSegments(source *Source, pages map[token.ID]bool) error {
	for _, segment := range source.Segments {
		for _, c := range source.columns {
			used := pages[c.addend(false).Page.ID] || pages[c.addend(true).Page.ID]
			missing := slices.ContainsFunc(t.Lists, func(l vault.ListName) bool { return l.Column == c.Number && segment.List(l) < 0 })
			if missing || used && !slices.Contains(segment.Carried, c.Number) {
				return fmt.Errorf("column %q is not in the sorted lists", c.Name)
			}
		}
	}
	return nil
}

// listOf returns the list that starts with the rows that a term favours.
func (k *Key) listOf(t *term) vault.ListName {
	if (t.weight.Sign() > 0) == k.descending {
		return vault.ListName{Column: t.column.Number, Order: vault.Descending}
	}
	return vault.ListName{Column: t.column.Number, Order: vault.Ascending}
}

// leadsWithNulls reports whether a NULL in a term puts its row first.
func (k *Key) leadsWithNulls(t *term) bool { return k.nullsFirst && t.fill == nil && !t.column.NotNull }

// better returns the bound that holds for the rows of both.
func (k *Key) better(a, b Bound) Bound {
	standing := func(b Bound) int {
		switch {
		case b.Empty:
			return -2
		case b.Class == token.Finite:
			return 0
		case b.Class == token.Null && !k.nullsFirst:
			return -1
		case b.Class == token.Null:
			return 2
		}
		return 3
	}
	if cmp.Or(standing(a)-standing(b), cmp.Compare(a.Sum, b.Sum), cmp.Compare(a.Priority, b.Priority)) > 0 {
		return a
	}
	return b
}

// beyond bounds the rows that lie past a level in each of a segment's lists.
func (k *Key) beyond(segment *vault.Segment, level int) Bound {
	next := func(name vault.ListName) vault.Bound { return segment.Lists[segment.List(name)].Beyond[level] }
	nulls := Bound{Empty: true}
	values := Bound{Class: token.Finite, Sum: k.token.Offset, Priority: anyPriority}
	var exhausted *vault.Bound // a list that has no values left
	for _, t := range k.expr.terms {
		if k.leadsWithNulls(&t) {
			if row := next(vault.ListName{Column: t.column.Number, Order: vault.NullsFirst}); row.Class == token.Null {
				nulls = k.better(nulls, Bound{Class: token.Null, Priority: uint32(row.Priority)})
			}
		}
		switch row := next(k.listOf(&t)); {
		case row.Class == 0:
			return Bound{}
		case row.Class == token.Null && t.fill == nil:
			exhausted = &row
		default:
			values.Sum += k.best(&t, row)
			// A row that ties with the bound must then have each list's value at that level.
			if k.slack.Sign() == 0 && t.fill == nil && !t.column.stats.Rounded {
				values.Priority = min(values.Priority, uint32(row.Priority))
			}
		}
	}
	switch {
	case exhausted != nil && k.nullsFirst:
		return nulls
	case exhausted != nil:
		return Bound{Class: token.Null, Priority: uint32(exhausted.Priority)}
	}
	values.Sum &= math.MaxUint64 >> (64 - k.token.Width)
	return k.better(nulls, values)
}

// best returns what a term adds to the servers' sum at best, in a list from some row on.
func (k *Key) best(t *term, row vault.Bound) (sum uint64) {
	c, descending := t.column, k.listOf(t).Order == vault.Descending
	// A shared cell counts as the far end of all that it stands for.
	far := row.Cell
	if shared := c.Cells.Shared(far); shared && descending {
		far++
	} else if shared {
		far--
	}
	value := c.Cells.FromOrder(far)
	filled := t.fill != nil && (row.Class == token.Null || t.fill.Cmp(value) == 0 || (t.fill.Cmp(value) > 0) == descending)
	for _, addend := range k.token.Terms {
		switch {
		case addend.Page != c.addend(addend.Page.Wide).Page:
		case filled:
			sum += addend.Fill
		case addend.Page.Wide:
			low, high := c.quanta() // within which the sum cannot wrap
			quanta := larger(low, smaller(high, quo(value.Value, c.Cells.Quantum())))
			sum += uint64(addend.Weight) * wrap(floor(quo(quanta, cell.Power(2, addend.Shift))))
		default:
			sum += uint64(addend.Weight * row.Cell)
		}
	}
	return sum
}
