package cell

import (
	"cmp"
	"encoding/binary"
	"math"
	"math/big"
	"slices"
)

// A Class is a part of PostgreSQL's order on numbers.
type Class int8

// The classes.
const (
	Finite Class = iota
	MinusInfinity
	Infinity
	NaN
)

// classOrder has the classes as PostgreSQL sorts them.
var classOrder = []Class{MinusInfinity, Finite, Infinity, NaN}

// A Number is any value that has an order. Dates count days, and times and
// timestamps microseconds, from the epoch of their binary form.
type Number struct {
	Class Class
	Value *big.Rat // if Finite
}

// Exactly returns a finite Number.
func Exactly(value *big.Rat) Number { return Number{Value: value} }

// Cmp compares as PostgreSQL does, with NaN equal to itself and above all else.
func (n Number) Cmp(other Number) int {
	if n.Class != Finite || other.Class != Finite {
		return cmp.Compare(slices.Index(classOrder, n.Class), slices.Index(classOrder, other.Class))
	}
	return n.Value.Cmp(other.Value)
}

// Plus adds as PostgreSQL does, but with no rounding.
func (n Number) Plus(other Number) Number {
	switch {
	case n.Class == Finite && other.Class == Finite:
		return Exactly(new(big.Rat).Add(n.Value, other.Value))
	case n.Class == Finite:
		return other
	case other.Class == Finite || other.Class == n.Class:
		return n
	}
	return Number{Class: NaN}
}

// Times multiplies as PostgreSQL does, but with no rounding.
func (n Number) Times(other Number) Number {
	zero := Exactly(new(big.Rat))
	switch sign := n.Cmp(zero) * other.Cmp(zero); {
	case n.Class == Finite && other.Class == Finite:
		return Exactly(new(big.Rat).Mul(n.Value, other.Value))
	case n.Class == NaN || other.Class == NaN || sign == 0:
		return Number{Class: NaN}
	case sign < 0:
		return Number{Class: MinusInfinity}
	}
	return Number{Class: Infinity}
}

// Float returns the nearest double precision value, or the nearest real.
func (n Number) Float(single bool) Number {
	if n.Class != Finite {
		return n
	}
	if single {
		f, _ := n.Value.Float32()
		return fromFloat(float64(f))
	}
	f, _ := n.Value.Float64()
	return fromFloat(f)
}

func classOf(f float64) Class {
	switch {
	case math.IsNaN(f):
		return NaN
	case math.IsInf(f, 1):
		return Infinity
	case math.IsInf(f, -1):
		return MinusInfinity
	}
	return Finite
}

func fromFloat(f float64) Number { return Number{classOf(f), new(big.Rat).SetFloat64(f)} }

// decodeFloat reads a real or a double precision value, by its length.
func decodeFloat(value []byte) float64 {
	if len(value) == 4 {
		return float64(math.Float32frombits(binary.BigEndian.Uint32(value)))
	}
	return math.Float64frombits(binary.BigEndian.Uint64(value))
}

// Power returns base^exponent.
func Power(base int64, exponent int) *big.Rat {
	power := new(big.Rat).SetInt(new(big.Int).Exp(big.NewInt(base), big.NewInt(int64(max(exponent, -exponent))), nil))
	if exponent < 0 {
		return power.Inv(power)
	}
	return power
}

// A decimal is digits·10^exponent.
type decimal struct {
	class    Class
	digits   *big.Int
	exponent int
}

// tens has the common powers of ten. Callers must not change them.
var tens = func() (powers [80]*big.Int) {
	for i := range powers {
		powers[i] = Power(10, i).Num()
	}
	return powers
}()

func ten(exponent int) *big.Int {
	if exponent < len(tens) {
		return tens[exponent]
	}
	return Power(10, exponent).Num()
}

// decodeNumeric reads numeric's binary form: a count of base-10000 digits, the
// first one's weight, a sign, a display scale, and the digits.
func decodeNumeric(value []byte) decimal {
	count, weight := int(binary.BigEndian.Uint16(value)), int(int16(binary.BigEndian.Uint16(value[2:])))
	d := decimal{digits: new(big.Int), exponent: 4 * (weight + 1 - count)}
	var digit big.Int
	for i := range count {
		d.digits.Mul(d.digits, tens[4]).Add(d.digits, digit.SetInt64(int64(binary.BigEndian.Uint16(value[8+2*i:]))))
	}
	switch binary.BigEndian.Uint16(value[4:]) {
	case 0x4000:
		d.digits.Neg(d.digits)
	case 0xc000:
		d.class = NaN
	case 0xd000:
		d.class = Infinity
	case 0xf000:
		d.class = MinusInfinity
	}
	return d
}

// Places returns how many decimal places a binary numeric is written with.
func Places(numeric []byte) int { return int(binary.BigEndian.Uint16(numeric[6:])) }

// shifted returns d·10^places, cut towards zero, and whether that lost anything.
func (d decimal) shifted(places int) (n *big.Int, rounded bool) {
	places += d.exponent
	if places >= 0 {
		return new(big.Int).Mul(d.digits, ten(places)), false
	}
	n, rest := new(big.Int).QuoRem(d.digits, ten(-places), new(big.Int))
	return n, rest.Sign() != 0
}

func (d decimal) number() Number {
	value := new(big.Rat).SetInt(d.digits)
	return Number{d.class, value.Mul(value, Power(10, d.exponent))}
}
