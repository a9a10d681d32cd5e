// Package threshold says which sorted lists a ranking reads, and bounds the rows below them.
//
// It rests on the threshold algorithm (Fagin, Lotem and Naor, PODS 2001): a row
// that lies beyond some depth in every list scores no better than the sum of the
// values at that depth. The depths are fixed, as levels.
package threshold

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/cell"
	"blindrank/internal/trusted/rational"
	"blindrank/internal/trusted/ruler"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/vault"
)

// A Plan is a way to run a ranking over its table's sorted lists.
type Plan struct {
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

// A Key is a ranking's first key.
type Key struct {
	Token token.Key
	Terms []Term
	Exact bool // the servers' sum has no slack
}

// A Term is one of a key's.
type Term struct {
	*ruler.Term
	Declared *schema.Column
}

// Lists returns the lists that the key reads, or says why it has none.
func (k *Key) Lists() (lists []vault.ListName, err error) {
	for _, t := range k.Terms {
		number := t.Declared.Number
		again := slices.ContainsFunc(lists, func(l vault.ListName) bool { return l.Column == number })
		if t.Weight.Sign() == 0 || again {
			return nil, fmt.Errorf("column %q has no one weight", t.Declared.Name)
		}
		lists = append(lists, k.listOf(&t))
		if k.leadsWithNulls(&t) {
			lists = append(lists, vault.ListName{Column: number, Order: vault.NullsFirst})
		}
	}
	return lists, nil
}

// Bounds returns each level's bound over some segments, which must have the key's lists.
func (k *Key) Bounds(segments []*vault.Segment) (bounds [vault.Levels]Bound) {
	for level := range bounds {
		bounds[level].Empty = true
		for _, segment := range segments {
			bounds[level] = k.better(bounds[level], k.beyond(segment, level))
		}
	}
	return bounds
}

// listOf returns the list that starts with the rows that a term favours.
func (k *Key) listOf(t *Term) vault.ListName {
	if (t.Weight.Sign() > 0) != k.Token.Ascending {
		return vault.ListName{Column: t.Declared.Number, Order: vault.Descending}
	}
	return vault.ListName{Column: t.Declared.Number, Order: vault.Ascending}
}

// leadsWithNulls reports whether a NULL in a term puts its row first.
func (k *Key) leadsWithNulls(t *Term) bool {
	return k.Token.NullsFirst && t.Fill == nil && !t.Declared.NotNull
}

// better returns the bound that holds for the rows of both.
func (k *Key) better(a, b Bound) Bound {
	standing := func(b Bound) int {
		switch {
		case b.Empty:
			return -2
		case b.Class == token.Finite:
			return 0
		case b.Class == token.Null && !k.Token.NullsFirst:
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
	values := Bound{Class: token.Finite, Sum: k.Token.Offset, Priority: anyPriority}
	var exhausted *vault.Bound // a list that has no values left
	for _, t := range k.Terms {
		if k.leadsWithNulls(&t) {
			if row := next(vault.ListName{Column: t.Declared.Number, Order: vault.NullsFirst}); row.Class == token.Null {
				nulls = k.better(nulls, Bound{Class: token.Null, Priority: uint32(row.Priority)})
			}
		}
		switch row := next(k.listOf(&t)); {
		case row.Class == 0:
			return Bound{}
		case row.Class == token.Null && t.Fill == nil:
			exhausted = &row
		default:
			values.Sum += k.best(&t, row)
			// A row that ties with the bound must then have each list's value at that level.
			if k.Exact && t.Fill == nil && !t.Stats.Rounded {
				values.Priority = min(values.Priority, uint32(row.Priority))
			}
		}
	}
	switch {
	case exhausted != nil && k.Token.NullsFirst:
		return nulls
	case exhausted != nil:
		return Bound{Class: token.Null, Priority: uint32(exhausted.Priority)}
	}
	values.Sum &= math.MaxUint64 >> (64 - k.Token.Width)
	return k.better(nulls, values)
}

// best returns what a term adds to the servers' sum at best, in a list from some row on.
func (k *Key) best(t *Term, row vault.Bound) (sum uint64) {
	c, descending := t.Column, k.listOf(t).Order == vault.Descending
	// A shared cell counts as the far end of all that it stands for.
	far := row.Cell
	if shared := c.Cells.Shared(far); shared && descending {
		far++
	} else if shared {
		far--
	}
	value := c.Cells.FromOrder(far)
	filled := t.Fill != nil && (row.Class == token.Null || t.Fill.Cmp(value) == 0 || (t.Fill.Cmp(value) > 0) == descending)
	for _, addend := range k.Token.Terms {
		switch {
		case addend.Page != c.Page(addend.Page.Wide).Page:
		case filled:
			sum += addend.Fill
		case addend.Page.Wide:
			low, high := c.Quanta() // within which the sum cannot wrap
			quanta := rational.Larger(low, rational.Smaller(high, rational.Quo(value.Value, c.Cells.Quantum())))
			sum += uint64(addend.Weight) * rational.Wrap(rational.Floor(rational.Quo(quanta, cell.Power(2, addend.Shift))))
		default:
			sum += uint64(addend.Weight * row.Cell)
		}
	}
	return sum
}
