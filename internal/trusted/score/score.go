// Package score ranks by sums of squares, products and absolute values.
//
// Such a [Curve] is a function of a few linear sums, its parts. Those hold no constant
// of the query, and the sieve reports them as it does any sum. So the proxy works out
// the score of each sampled or surviving row itself, exactly ([Curve.Of]). The servers
// only have to pass every row that reaches the pivot, and not many more:
//
//	piece.go    the exact value, and bounds on it
//	score.go    the parts, and a row's score from their ticks
//	layout.go   the bits and weights of the servers' rougher copy, which they see
//	test.go     its offsets and its threshold, which they get as shares
//
// The query's constants, and the columns' true ranges, reach only the last of those.
package score

import (
	"cmp"
	"math/big"
	"reflect"
	"slices"

	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/rational"
	"blindrank/internal/trusted/ruler"
	"blindrank/internal/twoparty/sketch"
)

// A Curve is a sum of pieces, as a sort key.
type Curve struct {
	// Parts has the sums that Of needs.
	Parts []token.Sum
	// Slack bounds how far the value that rows are put in order by is from the exact one.
	Slack *big.Rat

	pieces []piece
	// scale makes every score a whole number.
	scale *big.Rat
}

// A piece is in ticks, with the sign that puts the greatest score first.
type piece struct {
	form    token.Form
	factors []factor
	shape
	rising, falling bool
	// multiple is scale·weight, over the offsets' denominators.
	multiple *big.Int
}

// A factor is the ticks of one of the parts.
type factor struct {
	*ruler.Ruler
	part int
}

// A shape is weight times a form of some factors, each plus an offset.
type shape struct {
	weight  *big.Rat
	offsets []*big.Rat
}

// New returns the curve of some pieces.
func New(pieces []Piece, descending bool) *Curve {
	c := &Curve{Slack: zero}
	// In the query's order, pieces and operands would say something of their names.
	pieces = slices.Clone(pieces)
	for i := range pieces {
		pieces[i].Operands = slices.SortedStableFunc(slices.Values(pieces[i].Operands), byPages)
	}
	slices.SortStableFunc(pieces, func(a, b Piece) int {
		return cmp.Or(cmp.Compare(a.Form, b.Form), slices.CompareFunc(a.Operands, b.Operands, byPages))
	})
	grain := zero
	var multiples []*big.Rat
	for _, written := range pieces {
		p := c.measure(written)
		if !descending {
			p.weight = neg(p.weight)
		}
		multiple := quo(p.weight, p.denominator())
		grain = rational.GCD(grain, multiple)
		c.pieces, multiples = append(c.pieces, p), append(multiples, multiple)
	}
	c.scale = rational.FromInt(grain.Denom())
	for i, multiple := range multiples {
		c.pieces[i].multiple = mul(multiple, c.scale).Num()
	}
	return c
}

func byPages(a, b ruler.Linear) int {
	return slices.CompareFunc(a.Pages(), b.Pages(), ruler.ByPage)
}

// measure restates a piece in ticks, and adds its parts and its slack to the curve's.
func (c *Curve) measure(written Piece) piece {
	p := piece{form: written.Form, shape: shape{weight: one}, rising: written.Rising, falling: written.Falling}
	var sizes, slacks []*big.Rat // of the operands
	for _, operand := range written.Operands {
		monic, lead := operand.Monic()
		r := ruler.ForFactor(monic)
		p.factors = append(p.factors, factor{r, c.place(r.Sum)})
		p.offsets = append(p.offsets, quo(r.At(0).Value, r.Unit))
		p.weight = mul(p.weight, mul(lead, r.Unit))
		sizes, slacks = append(sizes, operand.Magnitude()), append(slacks, mul(abs(lead), r.Slack))
	}
	switch p.form {
	case token.Absolute:
		p.weight = abs(p.weight)
	case token.Square:
		p.weight = mul(p.weight, p.weight)
	}
	if p.weight.Sign() < 0 {
		p.rising, p.falling = p.falling, p.rising
	}
	p.weight = mul(p.weight, written.Weight)
	c.Slack = add(c.Slack, mul(abs(written.Weight), Error(p.form, sizes, slacks)))

	// What is the same in every row does not change their order.
	switch {
	case p.form == token.Plain:
		p.offsets[0] = zero
	case p.form == token.Absolute:
		p.offsets[0] = clamp(p.offsets[0], interval{neg(p.factors[0].all().high), zero})
	case p.form == token.Product && p.factors[0].part == p.factors[1].part:
		// (x + a)(x + b) is (x + (a + b)/2)², whether or not a = b, which is secret.
		p.form, p.factors = token.Square, p.factors[:1]
		p.offsets = []*big.Rat{middle(p.offsets[0], p.offsets[1])}
	}
	return p
}

// Error bounds how far a form moves, if operands of some sizes are each off by some error.
func Error(form token.Form, sizes, errors []*big.Rat) *big.Rat {
	if form < token.Square {
		return errors[0]
	}
	last := len(sizes) - 1
	return sub(mul(add(sizes[0], errors[0]), add(sizes[last], errors[last])), mul(sizes[0], sizes[last]))
}

// place returns where a sum is among the parts. One with a fill is never shared, as that
// would show two secrets to be equal.
func (c *Curve) place(sum token.Sum) int {
	filled := slices.ContainsFunc(sum.Terms, func(t token.Addend) bool { return t.Nulls == token.Filled })
	at := slices.IndexFunc(c.Parts, func(other token.Sum) bool { return reflect.DeepEqual(sum, other) })
	if at >= 0 && !filled {
		return at
	}
	c.Parts = append(c.Parts, sum)
	return len(c.Parts) - 1
}

// denominator returns the product of the offsets' denominators, once for each degree.
func (p *piece) denominator() *big.Rat {
	first := rational.FromInt(p.offsets[0].Denom())
	if p.form < token.Square {
		return first
	}
	return mul(first, rational.FromInt(p.offsets[len(p.offsets)-1].Denom()))
}

// Doubtful is the class of a row that has an infinity times a finite number. The proxy
// may not know that number's sign, so such rows go before all others, and are fetched.
const Doubtful token.Class = 0

// A Score is a curve's value in one row.
type Score struct {
	Class token.Class
	// value and ticks are set if it is finite.
	value *big.Int
	ticks []uint64
}

// Compare is positive if s comes before another score of its class. Nil is a linear key's.
func (s *Score) Compare(other *Score) int {
	if s == nil || s.value == nil {
		return 0
	}
	return s.value.Cmp(other.value)
}

// Of returns a row's score, given the values of its parts.
func (c *Curve) Of(parts []sketch.Value) *Score {
	class := c.classOf(parts)
	if class != token.Finite {
		return &Score{Class: class}
	}
	s := &Score{Class: class, value: new(big.Int), ticks: make([]uint64, len(parts))}
	for i, part := range parts {
		s.ticks[i] = part.Sum
	}
	var numerators [2]big.Int
	var term big.Int
	for _, p := range c.pieces {
		for i, f := range p.factors {
			n := numerators[i].SetUint64(s.ticks[f.part])
			n.Mul(n, p.offsets[i].Denom()).Add(n, p.offsets[i].Num())
		}
		switch p.form {
		case token.Plain:
			term.Set(&numerators[0])
		case token.Absolute:
			term.Abs(&numerators[0])
		default:
			term.Mul(&numerators[0], &numerators[len(p.factors)-1])
		}
		s.value.Add(s.value, term.Mul(&term, p.multiple))
	}
	return s
}

func (c *Curve) classOf(parts []sketch.Value) token.Class {
	var met token.Class
	for _, part := range parts {
		met |= part.Class
	}
	switch {
	case met&token.Null != 0:
		return token.Null
	case met&token.NaN != 0:
		return token.NaN
	case met == token.Finite:
		return token.Finite
	}
	var plus, minus bool
	for _, p := range c.pieces {
		first, last := parts[p.factors[0].part].Class, parts[p.factors[len(p.factors)-1].part].Class
		if (first == token.Finite) != (last == token.Finite) {
			return Doubtful
		}
		if first == token.Finite {
			continue
		}
		negative := first != last || p.form == token.Plain && first == token.MinusInfinity
		plus = plus || p.rising && !negative || p.falling && negative
		minus = minus || p.rising && negative || p.falling && !negative
	}
	switch {
	case plus && minus:
		return token.NaN
	case plus:
		return token.PlusInfinity
	}
	return token.MinusInfinity
}

// Infinities returns the classes that a row can be of if a part is infinite and none is
// NaN, and whether it can be Doubtful. The servers cannot tell those apart.
func (c *Curve) Infinities() (classes token.Class, doubtful bool) {
	for _, p := range c.pieces {
		if !slices.ContainsFunc(p.factors, func(f factor) bool { return f.Sum.Flagged() }) {
			continue
		}
		signed := p.form == token.Plain || p.form == token.Product
		if p.rising || signed {
			classes |= token.PlusInfinity
		}
		if p.falling || signed {
			classes |= token.MinusInfinity
		}
		doubtful = doubtful || p.form == token.Product && slices.ContainsFunc(p.factors, func(f factor) bool { return f.Special })
	}
	if classes == token.PlusInfinity|token.MinusInfinity {
		classes |= token.NaN
	}
	return classes, doubtful
}
