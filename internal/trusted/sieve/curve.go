package sieve

import (
	"errors"
	"slices"

	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/score"
)

// ErrCrowded reports a ranking by a curve that is no better than reading the table.
var ErrCrowded = errors.New("too many rows have scores that the servers cannot tell apart")

// crowdedRoom is how many rows a curve's test may pass before the search gives up.
const crowdedRoom = 1 << 14

// curve returns a key's curve, or nil.
func (s *search) curve(key int) *score.Curve {
	if key >= len(s.Curves) {
		return nil
	}
	return s.Curves[key]
}

func (s *search) curved() bool {
	return slices.ContainsFunc(s.Curves, func(c *score.Curve) bool { return c != nil })
}

// keySums returns what is reported of each row for its keys: a linear key's sum, and a curve's parts.
func (s *search) keySums() (sums []token.Sum) {
	for i, key := range s.Keys {
		if curve := s.curve(i); curve != nil {
			sums = append(sums, curve.Parts...)
		} else {
			sums = append(sums, key.Sum)
		}
	}
	return sums
}

// scored turns an entry that has the values of keySums into one that has its keys'.
func (s *search) scored(e Entry) Entry {
	values := e.Keys
	e.Keys, e.scores = make([]Value, len(s.Keys)), make([]*score.Score, len(s.Keys))
	for i := range s.Keys {
		curve := s.curve(i)
		if curve == nil {
			e.Keys[i], values = values[0], values[1:]
			continue
		}
		e.scores[i] = curve.Of(values[:len(curve.Parts)])
		e.Keys[i].Class = e.scores[i].Class
		values = values[len(curve.Parts):]
	}
	return e
}

// A curveTest writes the tests of one curve against one rung.
type curveTest struct {
	*formula
	score.Test
	curve *score.Curve
	key   token.Key // with the test's sum
	rung  rung
	// These are places among the formula's sums.
	whole   int
	flagged []int // the parts that can be NaN
}

// testCurve adds a curve's sum to the formula.
func (f *formula) testCurve(key token.Key, curve *score.Curve, m rung) *curveTest {
	t := &curveTest{formula: f, Test: curve.Test(m.score, f.care > coarse), curve: curve, key: key, rung: m, whole: len(f.Sums)}
	t.key.Sum = t.Sum
	f.Sums = append(f.Sums, t.Sum)
	if m.score != nil && m.score.Class == token.Finite {
		t.rung.sum = t.Least
	}
	return t
}

const specials = token.NaN | token.PlusInfinity | token.MinusInfinity

// mayReach pushes a test that every row at or above the rung passes. It passes all the
// rows that are NaN or infinite, or none. It must come while the curve's sum is the last.
func (t *curveTest) mayReach() {
	step, passing := stepAt(&t.key, t.rung, t.Drop)
	possible, doubtful := t.curve.Infinities()
	others := passing &^ specials
	if doubtful || passing&(possible|token.NaN) != 0 {
		others |= specials
	}
	t.byClass(&t.key, step, others)
}

// reaches pushes: may reach the rung, and is not known to be behind it, and if it is
// known to tie, then what rest pushes.
func (t *curveTest) reaches(rest func()) {
	var class token.Class
	if t.rung.score != nil {
		class = t.rung.score.Class
	}
	finite := class == token.Finite
	possible, doubtful := t.curve.Infinities()

	t.mayReach()
	t.byClass(&t.key, token.Step{Op: token.Equal, Constant: t.Least, Enable: finite && t.Exact}, class&token.Null)
	t.orSameParts(finite)
	t.addFlaggedParts()
	t.orSpecial(class == token.NaN, !doubtful && possible == class)
	t.not()
	rest()
	t.combine(token.Or)
	t.combine(token.And)

	if t.flagged != nil {
		_, passing := stepAt(&t.key, t.rung, 0)
		t.Steps = append(t.Steps, token.Step{Op: token.Constant})
		t.orSpecial(passing&token.NaN == 0, !doubtful && passing&possible == 0)
		t.not()
		t.combine(token.And)
	}
	if t.care == boxed {
		t.inBox()
		t.combine(token.And)
	}
}

// inBox pushes whether a row's score is not finite, or each part is near enough to the
// query's point. That holds at the parts' full precision, so far outliers do not blunt it.
func (t *curveTest) inBox() {
	for i, part := range t.curve.Parts {
		t.Sums = append(t.Sums, part)
		low, high := t.Box[i][0], t.Box[i][1]
		t.test(token.Step{Op: token.AtLeast, Constant: low, Enable: true})
		t.test(token.Step{Op: token.AtLeast, Constant: high + 1, Enable: true, Flip: true})
	}
	t.Steps = append(t.Steps, token.Step{Op: token.And, Operand: 2 * len(t.curve.Parts)})
	t.Steps = append(t.Steps, token.Step{Op: token.InClass, Operand: t.whole, Classes: token.Null | specials})
	t.combine(token.Or)
}

// maxSameBits bounds the parts that are compared for equality. Wider ones are mostly
// floats, whose ties the proxy could not settle anyway.
const maxSameBits = 40

// orSameParts adds the rows that have all the pivot's parts. They tie with it even if
// the servers' sum is not exact.
func (t *curveTest) orSameParts(enable bool) {
	if slices.ContainsFunc(t.curve.Parts, func(part token.Sum) bool { return part.Width > maxSameBits }) {
		return
	}
	t.Steps = append(t.Steps, token.Step{Op: token.InClass, Operand: t.whole, Classes: token.Finite})
	for i, part := range t.curve.Parts {
		t.Sums = append(t.Sums, part)
		t.test(token.Step{Op: token.Equal, Constant: t.Ticks[i], Enable: enable})
		t.combine(token.And)
	}
	t.combine(token.Or)
}

func (t *curveTest) addFlaggedParts() {
	for _, part := range t.curve.Parts {
		if part.Flagged() {
			t.flagged = append(t.flagged, len(t.Sums))
			t.Sums = append(t.Sums, part)
		}
	}
}

// orSpecial adds some of the rows that are neither finite nor NULL: those that have a part
// that is NaN, or those that have only infinities, or both, or neither.
func (t *curveTest) orSpecial(withNaN, withoutNaN bool) {
	if t.flagged == nil {
		return
	}
	for _, nan := range []bool{true, false} {
		var wanted token.Class
		if nan && withNaN || !nan && withoutNaN {
			wanted = specials
		}
		for _, part := range t.flagged {
			t.Steps = append(t.Steps, token.Step{Op: token.InClass, Operand: part, Classes: token.NaN})
		}
		t.Steps = append(t.Steps, token.Step{Op: token.Or, Operand: len(t.flagged)})
		if !nan {
			t.not()
		}
		t.Steps = append(t.Steps, token.Step{Op: token.InClass, Operand: t.whole, Classes: wanted})
		t.combine(token.And)
		t.combine(token.Or)
	}
}
