package score

import (
	"math/big"

	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/cell"
	"blindrank/internal/trusted/rational"
)

// Short names keep formulas readable.
var (
	zero, one          = rational.Zero, rational.One
	add, sub, mul, quo = rational.Add, rational.Sub, rational.Mul, rational.Quo
	abs, neg           = rational.Abs, rational.Neg
	larger, smaller    = rational.Larger, rational.Smaller
)

func twoTo(exponent int) *big.Rat { return cell.Power(2, exponent) }

func middle(a, b *big.Rat) *big.Rat { return mul(add(a, b), big.NewRat(1, 2)) }

// wholeBits returns the bits of a number's whole part.
func wholeBits(a *big.Rat) int { return rational.Floor(a).Num().BitLen() }

// rootAbove returns a whole number that is no less than the square root of |a|.
func rootAbove(a *big.Rat) *big.Rat {
	return add(rational.FromInt(new(big.Int).Sqrt(rational.Ceil(abs(a)).Num())), one)
}

// An interval includes its ends.
type interval struct{ low, high *big.Rat }

func clamp(a *big.Rat, to interval) *big.Rat { return larger(to.low, smaller(a, to.high)) }

// all returns the ticks that a factor can have.
func (f factor) all() interval { return interval{zero, new(big.Rat).SetUint64(f.Span)} }

// at returns a shape's value at some ticks.
func (s shape) at(form token.Form, ticks ...*big.Rat) *big.Rat {
	last := len(s.offsets) - 1
	value := add(ticks[0], s.offsets[0])
	switch form {
	case token.Absolute:
		value = abs(value)
	case token.Square, token.Product:
		value = mul(value, add(ticks[last], s.offsets[last]))
	}
	return mul(s.weight, value)
}

// extent returns the least and the greatest value of a shape in a box of ticks.
func (s shape) extent(form token.Form, box []interval) interval {
	return s.excess(shape{zero, s.offsets}, form, box)
}

// excess returns the extent of s less another shape. That is at the box's corners,
// or where the slope is zero or jumps.
func (s shape) excess(other shape, form token.Form, box []interval) (extent interval) {
	firsts := []*big.Rat{box[0].low, box[0].high}
	switch difference := sub(s.weight, other.weight); {
	case form == token.Absolute:
		firsts = append(firsts, neg(s.offsets[0]), neg(other.offsets[0]))
	case form == token.Square && difference.Sign() != 0:
		firsts = append(firsts, quo(sub(mul(other.weight, other.offsets[0]), mul(s.weight, s.offsets[0])), difference))
	}
	seconds := []*big.Rat{nil}
	if form == token.Product {
		seconds = []*big.Rat{box[1].low, box[1].high}
	}
	for _, first := range firsts {
		first = clamp(first, box[0])
		for _, second := range seconds {
			value := sub(s.at(form, first, second), other.at(form, first, second))
			if extent.low == nil {
				extent = interval{value, value}
			}
			extent = interval{smaller(extent.low, value), larger(extent.high, value)}
		}
	}
	return extent
}
