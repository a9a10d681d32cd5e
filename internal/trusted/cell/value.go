package cell

import (
	"math"
	"math/big"

	"blindrank/internal/platform/codec"
	"blindrank/internal/trusted/schema"
)

const (
	// valueBits bounds a value cell's magnitude.
	valueBits = 126
	// floatFraction is the binary places of a float's value cell, and
	// numericFraction the decimal places of a numeric's that has no fitting scale.
	floatFraction   = 64
	numericFraction = 18
)

// Scaled reports whether every finite value of the type is a whole number of
// quanta, and fits its value cell.
func (t Type) Scaled() bool {
	return !t.Kind.IsFloat() && (t.Kind != Numeric || t.Precision > 0 && t.Precision <= 37)
}

func (t Type) places() int {
	if t.Scaled() {
		return t.Scale
	}
	return numericFraction
}

// Quantum is what 1 stands for in a value cell, or in the order cell of a kind
// that is not wide.
func (t Type) Quantum() *big.Rat {
	if t.Kind.IsFloat() {
		return Power(2, -floatFraction)
	}
	return Power(10, -t.places())
}

// Stats bounds the cells of a column. The proxy alone ever sees them.
type Stats struct {
	Order schema.Range
	// Rounded is set if an order cell was, and Nulls if there is a NULL.
	Rounded, Nulls bool

	// The finite values lie in [Low, High] quanta, or there are none and Low >
	// High. Grain divides each of their cells.
	Low, High, Grain *big.Int
	// Cut is set if a value lies between two quanta, and Overflow if one is too
	// large for its cell.
	Cut, Overflow bool
}

// NewStats returns the Stats of no values.
func NewStats() *Stats {
	limit := new(big.Int).Lsh(big.NewInt(1), valueBits)
	return &Stats{Order: schema.EmptyRange, Low: limit, High: new(big.Int).Neg(limit), Grain: new(big.Int)}
}

// AddOrder returns a value's order cell, and notes it.
func (s *Stats) AddOrder(t Type, value []byte) int64 {
	cell, rounded := t.Order(value)
	s.Order, s.Rounded = s.Order.Union(schema.Range{Min: cell, Max: cell}), s.Rounded || rounded
	return cell
}

// AddValue returns a value's value cell and class, and notes it. The cell of
// what is not finite, or overflows, is 0.
func (s *Stats) AddValue(t Type, value []byte) (cell *big.Int, class Class) {
	cut := false
	switch t.Kind {
	case Numeric:
		d := decodeNumeric(value)
		class = d.class
		cell, cut = d.shifted(t.places())
	case Real, Double:
		f := decodeFloat(value)
		if class = classOf(f); class != Finite {
			break
		}
		fraction, exponent := math.Frexp(f)
		cell = big.NewInt(int64(math.Ldexp(fraction, 53)))
		if shift := exponent - 53 + floatFraction; shift >= 0 {
			cell.Lsh(cell, uint(shift))
		} else {
			cut = f != 0 && cell.TrailingZeroBits() < uint(-shift)
			cell.Rsh(cell, uint(-shift))
		}
	default:
		cell = big.NewInt(schema.Integer(value))
	}
	if class != Finite {
		return new(big.Int), class
	}
	if cell.BitLen() > valueBits {
		s.Overflow, cell = true, new(big.Int)
	}
	s.Cut = s.Cut || cut
	s.widen(cell, cell, cell)
	return cell, class
}

func (s *Stats) widen(low, high, grain *big.Int) {
	if low.Cmp(s.Low) < 0 {
		s.Low = low
	}
	if high.Cmp(s.High) > 0 {
		s.High = high
	}
	if s.Grain.BitLen() != 1 && (s.Grain.Sign() == 0 || new(big.Int).Rem(grain, s.Grain).Sign() != 0) {
		s.Grain = new(big.Int).GCD(nil, nil, s.Grain, grain)
	}
}

// Merge widens s to cover other.
func (s *Stats) Merge(other *Stats) {
	s.Order = s.Order.Union(other.Order)
	s.Rounded, s.Cut, s.Overflow = s.Rounded || other.Rounded, s.Cut || other.Cut, s.Overflow || other.Overflow
	s.Nulls = s.Nulls || other.Nulls
	s.widen(other.Low, other.High, other.Grain)
}

// Code implements codec.Message, at a fixed size.
func (s *Stats) Code(c *codec.Codec) {
	c.Int64(&s.Order.Min)
	c.Int64(&s.Order.Max)
	for _, flag := range []*bool{&s.Rounded, &s.Nulls, &s.Cut, &s.Overflow} {
		c.Bool(flag)
	}
	for _, n := range []**big.Int{&s.Low, &s.High, &s.Grain} {
		var magnitude [16]byte
		negative := *n != nil && (*n).Sign() < 0
		if *n != nil {
			(*n).FillBytes(magnitude[:])
		}
		c.Bool(&negative)
		c.Fixed(magnitude[:])
		if *n = new(big.Int).SetBytes(magnitude[:]); negative {
			c.Require((*n).Neg(*n).Sign() < 0) // zero has one form
		}
	}
}
