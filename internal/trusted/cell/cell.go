// Package cell maps SQL values to the integers that the servers hold shares of.
//
// Every value that ranks has an order cell: 64 bits that sort as the values do.
// Text and the like have a keyed hash there instead, for equality. Types whose
// order cell is not linear, or too wide to be weighted, also have a value cell:
// a fixed-point number of 128 bits. Both depend on a column's type alone, never
// on its other values, so runs need no scale that a token would give away.
//
// A type that the package does not know is Opaque, and has no cells. The methods
// that make or read cells panic on a kind that has none, and never guess: a wrong
// cell would be stored for good. Callers check Kind.Ordered or Kind.Wide first.
package cell

import (
	"fmt"
	"math"
	"math/big"

	"blindrank/internal/trusted/schema"
)

// A Type says how values become cells.
type Type struct {
	Kind Kind
	// Precision and Scale are those of a numeric(p, s). Otherwise both are 0.
	Precision, Scale int
}

// TypeOf returns the Type of a base type with no modifier. One that is not known is Opaque.
func TypeOf(oid uint32) Type {
	kind, known := kinds[oid]
	if !known {
		return Type{Kind: Opaque}
	}
	return Type{Kind: kind}
}

// Of returns a column's Type.
func Of(c *schema.Column) Type {
	t := TypeOf(c.BaseType)
	switch modifier := c.Modifier - 4; { // PostgreSQL adds the size of a length word
	case c.LooseCollation: // equal texts would have different hashes
		t.Kind = Opaque
	case c.Enum:
		t.Kind = Hashed
	case t.Kind == Numeric && modifier >= 0:
		t.Precision = modifier >> 16
		t.Scale = (modifier&0x7ff ^ 0x400) - 0x400 // 11 bits, signed
	}
	return t
}

// Number decodes a binary value of an ordered kind.
func (t Type) Number(value []byte) Number {
	switch t.Kind {
	case Numeric:
		return decodeNumeric(value).number()
	case Real, Double:
		return fromFloat(decodeFloat(value))
	case Integer, Bigint, Date, Time, Timestamp, TimestampTZ, Boolean:
		return t.FromOrder(schema.Integer(value))
	}
	panic(t.lacks("order"))
}

// lacks describes a call for cells that the type does not have.
func (t Type) lacks(cells string) string {
	return fmt.Sprintf("cell: kind %d has no %s cells", t.Kind, cells)
}

// fixed reports whether a numeric's order cell is just its digits. Up to 18 fit
// 63 bits, with room for 10^Precision to stand for NaN.
func (t Type) fixed() bool { return t.Precision > 0 && t.Precision <= 18 }

// Order returns a binary value's order cell. If it is rounded, then other values
// share the cell.
func (t Type) Order(value []byte) (cell int64, rounded bool) {
	switch t.Kind {
	case Real, Double:
		return t.floatOrder(decodeFloat(value)), false
	case Numeric:
		d := decodeNumeric(value)
		switch {
		case !t.fixed():
			cell = decimalOrder(d)
			return cell, t.Shared(cell)
		case d.class == NaN:
			return tens[t.Precision].Int64(), false
		}
		digits, _ := d.shifted(t.Scale)
		return digits.Int64(), false
	case Integer, Bigint, Date, Time, Timestamp, TimestampTZ, Boolean:
		return schema.Integer(value), false
	}
	panic(t.lacks("order"))
}

// FromOrder reverses Order. A rounded cell gives one of the values that share it.
func (t Type) FromOrder(cell int64) Number {
	switch k := t.Kind; {
	case !k.Ordered():
		panic(t.lacks("order"))
	case k.IsFloat():
		return fromFloat(t.orderFloat(cell))
	case k == Numeric && !t.fixed():
		return orderDecimal(cell)
	case k == Numeric && cell >= tens[t.Precision].Int64():
		return Number{Class: NaN}
	case k == Numeric:
		return decimal{digits: big.NewInt(cell), exponent: -t.Scale}.number()
	case k == Date && cell == math.MaxInt32, (k == Timestamp || k == TimestampTZ) && cell == math.MaxInt64:
		return Number{Class: Infinity}
	case k == Date && cell == math.MinInt32, (k == Timestamp || k == TimestampTZ) && cell == math.MinInt64:
		return Number{Class: MinusInfinity}
	}
	return Exactly(new(big.Rat).SetInt64(cell))
}

// Cells returns the range of all order cells of the type.
func (t Type) Cells() schema.Range {
	switch k := t.Kind; {
	case k.IsFloat():
		return schema.Range{Min: t.floatOrder(math.Inf(-1)), Max: t.floatOrder(math.NaN())}
	case k == Numeric && !t.fixed():
		return schema.Range{Min: -decimalInfinity, Max: decimalNaN}
	case k == Numeric:
		return schema.Range{Min: -tens[t.Precision].Int64(), Max: tens[t.Precision].Int64()}
	case k == Integer || k == Date:
		return schema.Range{Min: math.MinInt32, Max: math.MaxInt32}
	case k == Bigint || k == Time || k == Timestamp || k == TimestampTZ || k == Boolean:
		return schema.Range{Min: math.MinInt64, Max: math.MaxInt64}
	}
	panic(t.lacks("order"))
}

// floatOrder returns a float's order cell. Its bits sort as its magnitude does. NaN comes just after infinity.
func (t Type) floatOrder(f float64) int64 {
	if math.IsNaN(f) {
		return t.floatOrder(math.Inf(1)) + 1
	}
	cell := int64(math.Float64bits(math.Abs(f)))
	if t.Kind == Real {
		cell = int64(math.Float32bits(float32(math.Abs(f))))
	}
	if f < 0 {
		return -cell
	}
	return cell
}

// orderFloat reverses floatOrder.
func (t Type) orderFloat(cell int64) float64 {
	f := math.Float64frombits(uint64(max(cell, -cell)))
	if t.Kind == Real {
		f = float64(math.Float32frombits(uint32(max(cell, -cell))))
	}
	return math.Copysign(f, float64(cell))
}

// Other numerics sort as a decimal float of 16 digits, whose even cells are the
// values that it holds, and whose odd cells stand for all between two of them.
const (
	significant     = 16
	leastDigits     = 1e15 // the least number of 16 digits
	perExponent     = 9e15 // how many such numbers there are
	exponents       = 510  // few enough that decimalNaN fits 63 bits
	leastExponent   = -exponents / 2
	decimalInfinity = 2 * (exponents*perExponent + 1)
	decimalNaN      = decimalInfinity + 2
)

// decimalOrder returns a numeric's cell as a decimal float. Values too small for
// any exponent share the cell next to zero, and those too large the one next to infinity.
func decimalOrder(d decimal) int64 {
	sign := int64(d.digits.Sign())
	switch {
	case d.class == NaN:
		return decimalNaN
	case d.class == Infinity:
		return decimalInfinity
	case d.class == MinusInfinity:
		return -decimalInfinity
	case sign == 0:
		return 0
	}
	d.digits = new(big.Int).Abs(d.digits)
	exponent := d.exponent + len(d.digits.Text(10)) - significant
	switch {
	case exponent < leastExponent:
		return sign
	case exponent >= leastExponent+exponents:
		return sign * (decimalInfinity - 1)
	}
	digits, rounded := d.shifted(-exponent)
	cell := 2 * (int64(exponent-leastExponent)*perExponent + digits.Int64() - leastDigits + 1)
	if rounded {
		cell++
	}
	return sign * cell
}

// orderDecimal reverses decimalOrder. An odd cell gives the midpoint of its neighbours.
func orderDecimal(cell int64) Number {
	magnitude := max(cell, -cell)
	switch {
	case cell >= decimalNaN:
		return Number{Class: NaN}
	case cell >= decimalInfinity: // no value has the cell between, and a search for NaN must pass it
		return Number{Class: Infinity}
	case cell == -decimalInfinity:
		return Number{Class: MinusInfinity}
	}
	d := decimal{digits: big.NewInt(magnitude), exponent: leastExponent}
	if index := magnitude/2 - 1; index >= 0 {
		d.digits.SetInt64(10*(leastDigits+index%perExponent) + 5*(magnitude%2))
		d.exponent += int(index/perExponent) - 1
	}
	if cell < 0 {
		d.digits.Neg(d.digits)
	}
	return d.number()
}

// Shared reports whether an order cell stands for more than one value.
func (t Type) Shared(cell int64) bool { return t.Kind == Numeric && !t.fixed() && cell%2 != 0 }

// Finite returns the range of the order cells of finite values.
func (t Type) Finite() schema.Range {
	r := t.Cells()
	for t.FromOrder(r.Min).Class != Finite {
		r.Min++
	}
	for t.FromOrder(r.Max).Class != Finite {
		r.Max--
	}
	return r
}
