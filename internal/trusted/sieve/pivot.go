package sieve

import (
	"cmp"
	"math"
	"slices"
	"sort"

	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/score"
)

// A rung is where a value stands in one key's order. The greater comes first.
type rung struct {
	class int // an index into classes
	sum   uint64
	score *score.Score // in place of the sum, for a curve
}

func (m rung) compare(other rung) int {
	if m.class != other.class {
		return cmp.Compare(m.class, other.class)
	}
	return cmp.Or(cmp.Compare(m.sum, other.sum), m.score.Compare(other.score))
}

// classes lists what a key's sum can be, from the last in its order to the first.
func classes(key *token.Key) [5]token.Class {
	order := [5]token.Class{token.Null, token.MinusInfinity, token.Finite, token.PlusInfinity, token.NaN}
	if key.Ascending {
		slices.Reverse(order[1:])
	}
	if key.NullsFirst {
		return [5]token.Class{order[1], order[2], order[3], order[4], token.Null}
	}
	return order
}

func rungOf(key *token.Key, v Value) rung {
	order := classes(key)
	if v.Class == score.Doubtful {
		return rung{class: len(order)}
	}
	return rung{class: slices.Index(order[:], v.Class), sum: v.Sum}
}

// Compare is negative if a comes before b in a key's order.
func Compare(key *token.Key, a, b Value) int {
	if a.Class == b.Class {
		return cmp.Compare(b.Sum, a.Sum)
	}
	return rungOf(key, b).compare(rungOf(key, a))
}

// compare is negative if a comes before b.
func (s *search) compare(a, b Entry) int {
	for i := range s.Keys {
		order := Compare(&s.Keys[i], a.Keys[i], b.Keys[i])
		if order == 0 && a.scores != nil {
			order = b.scores[i].Compare(a.scores[i])
		}
		if order != 0 {
			return order
		}
	}
	return cmp.Or(cmp.Compare(b.Priority, a.Priority), cmp.Compare(a.Lane, b.Lane))
}

// A pivot is a place in the order. A row reaches it by being there or before. It has a
// rung for each key and then one for the priority, but any that it lacks are the lowest.
type pivot []rung

// lowest is below every value.
var lowest = rung{class: -1}

func (p pivot) passesAll() bool { return len(p) == 0 }

func (p pivot) rung(key int) rung {
	if key >= len(p) {
		return lowest
	}
	return p[key]
}

func (p pivot) compare(other pivot) int { return slices.CompareFunc(p, other, rung.compare) }

// priorityKey is the last key of every ranking.
var priorityKey = token.Key{Sum: token.Place(0, token.PriorityBits)}

func priorityRung(priority uint32) rung {
	return rungOf(&priorityKey, Value{Class: token.Finite, Sum: uint64(priority)})
}

func (s *search) pivotOf(e Entry) (p pivot) {
	for i := range s.Keys {
		m := rungOf(&s.Keys[i], e.Keys[i])
		if e.scores != nil {
			m.score = e.scores[i]
		}
		p = append(p, m)
	}
	return append(p, priorityRung(e.Priority))
}

// pivotAt returns the pivot at one of some sorted rows, counting from 1. If there are too
// few, it returns the one that passes all.
func (s *search) pivotAt(sorted []Entry, rank int) pivot {
	if rank > len(sorted) {
		return nil
	}
	return s.pivotOf(sorted[rank-1])
}

// reaching returns how many of some sorted rows reach a pivot.
func (s *search) reaching(sorted []Entry, at pivot) int {
	return sort.Search(len(sorted), func(i int) bool { return s.pivotOf(sorted[i]).compare(at) < 0 })
}

// next returns the least rung above m.
func next(key *token.Key, m rung) rung {
	if classes(key)[m.class] != token.Finite || m.sum == math.MaxUint64>>(64-key.Width) {
		return rung{class: m.class + 1}
	}
	return rung{class: m.class, sum: m.sum + 1}
}

// filterAt returns the query's filter, and with it the test that a row reaches a pivot.
// A coarse test looks only at the first key's high bits, and errs on the side of passing.
//
// Its shape is the same for every pivot, which is all in the fields that become shares.
func (s *search) filterAt(at pivot, care care) token.Filter {
	f := formula{care: care, Filter: token.Filter{Sums: slices.Clone(s.Filter.Sums), Steps: slices.Clone(s.Filter.Steps)}}
	keys := append(slices.Clone(s.Keys), priorityKey)
	switch {
	case care == coarse && s.curve(0) != nil:
		f.testCurve(keys[0], s.curve(0), at.rung(0)).mayReach()
	case care == coarse:
		f.Sums = append(f.Sums, keys[0].Sum)
		f.atLeast(&keys[0], at.rung(0), keys[0].Width-coarseBits(keys[0].Width))
	default:
		s.reaches(&f, keys, 0, at)
	}
	if len(s.Filter.Steps) > 0 {
		f.combine(token.And)
	}
	return f.Filter
}

// A formula is a filter that is being written. Its tests are of its last sum.
type formula struct {
	token.Filter
	care care
}

func (f *formula) test(step token.Step) {
	step.Operand = len(f.Sums) - 1
	f.Steps = append(f.Steps, step)
}

func (f *formula) combine(op token.Op) { f.Steps = append(f.Steps, token.Step{Op: op, Operand: 2}) }

func (f *formula) not() { f.Steps = append(f.Steps, token.Step{Op: token.Not}) }

// reaches pushes: ahead in one key, or tied in it and reaching the pivot in those after.
func (s *search) reaches(f *formula, keys []token.Key, from int, at pivot) {
	key, m := &keys[from], at.rung(from)
	rest := func() { s.reaches(f, keys, from+1, at) }
	if curve := s.curve(from); curve != nil {
		f.testCurve(*key, curve, m).reaches(rest)
		return
	}
	f.Sums = append(f.Sums, key.Sum)
	if from == len(keys)-1 {
		f.atLeast(key, m, 0)
		return
	}
	order := classes(key)
	ahead, class := lowest, token.Class(0)
	if m.class >= 0 && m.class < len(order) {
		ahead, class = next(key, m), order[m.class]
	} else if m.class > 0 {
		ahead = m
	}
	f.atLeast(key, ahead, 0)
	f.byClass(key, token.Step{Op: token.Equal, Constant: m.sum, Enable: class == token.Finite}, class)
	rest()
	f.combine(token.And)
	f.combine(token.Or)
}

// atLeast pushes whether a key is at or above a rung, less its lowest bits.
func (f *formula) atLeast(key *token.Key, m rung, drop int) {
	step, passing := stepAt(key, m, drop)
	f.byClass(key, step, passing)
}

// stepAt returns atLeast's test of finite values, and the classes that are at or above the rung.
func stepAt(key *token.Key, m rung, drop int) (step token.Step, passing token.Class) {
	order := classes(key)
	for _, class := range order[max(m.class, 0):] {
		passing |= class
	}
	step = token.Step{Op: token.AtLeast, Drop: drop, Constant: m.sum >> drop}
	if drop > 0 && step.Constant > 0 {
		step.Constant-- // the servers' quotient may be one too low
	}
	step.Top = step.Constant>>(63-drop) == 1
	step.Enable = step.Constant > 0 // so the rung is a finite one
	step.Flip = !step.Enable && passing&token.Finite != 0
	return step, passing
}

// byClass pushes a test where a key is finite, and elsewhere whether it is of some classes.
func (f *formula) byClass(key *token.Key, finite token.Step, others token.Class) {
	flagged, nullable := key.Flagged(), key.Nullable()
	f.test(finite)
	if flagged { // a test knows of NULL, but not of the other classes
		f.test(token.Step{Op: token.InClass, Classes: token.Finite})
		f.combine(token.And)
	}
	if flagged || nullable {
		f.test(token.Step{Op: token.InClass, Classes: others &^ token.Finite})
		f.combine(token.Or)
	}
}
