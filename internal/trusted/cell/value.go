package cell

import (
	"math"
	"math/big"

	"blindrank/internal/platform/codec"
	"blindrank/internal/trusted/schema"
)

const (
	// valueBits bounds a value cell's magnitude. Every number of 37 digits fits.
	valueBits = 126
	// floatFraction is the binary places of a float's value cell, and
	// numericFraction the decimal places of a numeric's that has no fitting scale.
	floatFraction   = 64
	numericFraction = 18
)

// Scaled reports whether every finite value of the type is a whole number of
// quanta, and fits its value cell.
func (t Type) Scaled() bool {
	if t.Kind == Numeric {
		return t.Precision > 0 && t.Precision <= 37
	}
	return t.Kind.Ordered() && !t.Kind.IsFloat()
}

// places returns how many decimal places a quantum has.
func (t Type) places() int {
	if t.Scaled() {
		return t.Scale
	}
	return numericFraction
}

// Quantum is what 1 stands for in a value cell, or in the order cell of a kind
// that is not wide.
func (t Type) Quantum() *big.Rat {
	if !t.Kind.Ordered() {
		panic(t.lacks("order or value"))
	}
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
	s.Order = s.Order.Union(schema.Range{Min: cell, Max: cell})
	s.Rounded = s.Rounded || rounded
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
		class = classOf(f)
		if class == Finite {
			cell, cut = floatQuanta(f)
		}
	case Bigint:
		cell = big.NewInt(schema.Integer(value))
	default:
		panic(t.lacks("value"))
	}
	if class != Finite {
		return new(big.Int), class
	}
	if cell.BitLen() > valueBits {
		s.Overflow = true
		cell = new(big.Int)
	}
	s.Cut = s.Cut || cut
	s.widen(cell, cell, cell)
	return cell, class
}

// floatQuanta returns a finite f·2^floatFraction, rounded down, and whether that lost anything.
func floatQuanta(f float64) (quanta *big.Int, cut bool) {
	const digits = 53
	fraction, exponent := math.Frexp(f)
	quanta = big.NewInt(int64(math.Ldexp(fraction, digits)))
	shift := exponent - digits + floatFraction
	if shift >= 0 {
		return quanta.Lsh(quanta, uint(shift)), false
	}
	cut = f != 0 && quanta.TrailingZeroBits() < uint(-shift)
	return quanta.Rsh(quanta, uint(-shift)), cut
}

// widen makes s cover cells in [low, high] that are multiples of grain.
func (s *Stats) widen(low, high, grain *big.Int) {
	if low.Cmp(s.Low) < 0 {
		s.Low = low
	}
	if high.Cmp(s.High) > 0 {
		s.High = high
	}
	// A GCD is slow, and seldom changes the grain.
	if s.Grain.BitLen() != 1 && (s.Grain.Sign() == 0 || new(big.Int).Rem(grain, s.Grain).Sign() != 0) {
		s.Grain = new(big.Int).GCD(nil, nil, s.Grain, grain)
	}
}

// Merge widens s to cover other.
func (s *Stats) Merge(other *Stats) {
	s.Order = s.Order.Union(other.Order)
	s.Rounded = s.Rounded || other.Rounded
	s.Cut = s.Cut || other.Cut
	s.Overflow = s.Overflow || other.Overflow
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
		*n = new(big.Int).SetBytes(magnitude[:])
		if negative {
			(*n).Neg(*n)
			c.Require((*n).Sign() < 0) // zero has one form
		}
	}
}
