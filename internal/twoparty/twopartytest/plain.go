package twopartytest

import (
	"cmp"
	"maps"
	"slices"

	"blindrank/internal/protocol/token"
)

// A Tuple is a row of a join: a lane for each table, by the table's index. An
// optional table that has no match is absent.
type Tuple map[int]int

// A Score is the value of a token's sum. N is 0 unless it is Finite.
type Score struct {
	Kind Kind
	N    uint64
}

// Sum evaluates a sum as PostgreSQL would.
func (d *Data) Sum(sum token.Sum, tuple Tuple) Score {
	total := sum.Offset
	var plus, minus bool
	for _, term := range sum.Terms {
		v := Value{Kind: Null}
		if lane, present := tuple[term.Table]; present {
			v = d.Tables[term.Table][lane].Values[columnOf(term.Page)]
		}
		switch v.Kind {
		case Finite:
			total += uint64(term.Weight * v.N)
		case Null:
			if term.Nulls != token.Filled {
				return Score{Kind: Null}
			}
			total += term.Fill
		case PlusInfinity:
			plus, minus = plus || term.Rising, minus || term.Falling
		case MinusInfinity:
			plus, minus = plus || term.Falling, minus || term.Rising
		case NaN:
			plus, minus = true, true
		}
	}
	switch {
	case plus && minus:
		return Score{Kind: NaN}
	case plus:
		return Score{Kind: PlusInfinity}
	case minus:
		return Score{Kind: MinusInfinity}
	}
	return Score{N: total}
}

// Passes evaluates a filter. Of the two values that a step with a Drop may test, it
// takes the greater.
func (d *Data) Passes(filter token.Filter, tuple Tuple) bool {
	stack := []bool{true}
	for _, step := range filter.Steps {
		var outcome bool
		rest := len(stack)
		switch step.Op {
		case token.And:
			rest -= step.Operand
			outcome = !slices.Contains(stack[rest:], false)
		case token.Or:
			rest -= step.Operand
			outcome = slices.Contains(stack[rest:], true)
		case token.Not:
			rest--
			outcome = !stack[rest]
		case token.Constant:
			outcome = step.Flip
		default:
			outcome = test(step, d.Sum(filter.Sums[step.Operand], tuple))
		}
		stack = append(stack[:rest], outcome)
	}
	return stack[len(stack)-1]
}

var classes = map[Kind]token.Class{
	Finite: token.Finite, Null: token.Null, NaN: token.NaN, PlusInfinity: token.PlusInfinity, MinusInfinity: token.MinusInfinity,
}

func test(step token.Step, sum Score) bool {
	if step.Op == token.IsNull {
		return (sum.Kind == Null) != step.Flip
	}
	if step.Op == token.InClass {
		return step.Classes&classes[sum.Kind] != 0
	}
	holds := sum.N == step.Constant
	if step.Op == token.AtLeast {
		holds = sum.N>>step.Drop >= step.Constant
	}
	return sum.Kind != Null && (step.Enable && holds) != step.Flip
}

// Compare is negative if a comes before b by the keys, and 0 if they tie.
func (d *Data) Compare(keys []token.Key, a, b Tuple) int {
	for _, key := range keys {
		x, y := d.Sum(key.Sum, a), d.Sum(key.Sum, b)
		if order := cmp.Or(cmp.Compare(class(key, x), class(key, y)), cmp.Compare(y.N, x.N)); order != 0 {
			return order
		}
	}
	return 0
}

// class is lower for the kinds that a key puts first.
func class(key token.Key, s Score) int {
	switch {
	case s.Kind == Null && key.NullsFirst:
		return -int(Null)
	case s.Kind == Null || key.Ascending:
		return int(s.Kind)
	}
	return -int(s.Kind)
}

// Join returns a token's join by nested loops, before the token's own filter.
func (d *Data) Join(t *token.Token) []Tuple { return d.below(t, t.Root(), nil) }

// below joins a table and all below it, for one row of its parent.
func (d *Data) below(t *token.Token, index int, parent Tuple) (tuples []Tuple) {
	for lane, row := range d.Tables[index] {
		own := Tuple{index: lane}
		if row.Dead || !d.Passes(t.Tables[index].Filter, own) || !d.matches(t.Tables[index].On, own, parent) {
			continue
		}
		partial := []Tuple{own}
		for child, table := range t.Tables {
			if table.Parent == index && child != index {
				partial = product(partial, d.below(t, child, own))
			}
		}
		tuples = append(tuples, partial...)
	}
	if len(tuples) == 0 && t.Tables[index].Optional {
		return []Tuple{{}}
	}
	return tuples
}

func (d *Data) matches(on []token.Match, own, parent Tuple) bool {
	for _, match := range on {
		key := d.Sum(match.Own, own)
		if key.Kind == Null || key != d.Sum(match.Parent, parent) {
			return false
		}
	}
	return true
}

func product(left, right []Tuple) (tuples []Tuple) {
	for _, a := range left {
		for _, b := range right {
			tuple := maps.Clone(a)
			maps.Copy(tuple, b)
			tuples = append(tuples, tuple)
		}
	}
	return tuples
}

// Answer returns all the rows that pass a token's filters, in the order of its keys.
func (d *Data) Answer(t *token.Token) []Tuple {
	tuples := slices.DeleteFunc(d.Join(t), func(tuple Tuple) bool { return !d.Passes(t.Filter, tuple) })
	slices.SortFunc(tuples, func(a, b Tuple) int { return d.Compare(t.Keys, a, b) })
	return tuples
}
