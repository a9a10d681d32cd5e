package demand

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"math"
	"regexp"
	"slices"
	"strings"

	"blindrank/internal/trusted/cell"
	"blindrank/internal/trusted/meaning"
	"blindrank/internal/trusted/plan"
	"blindrank/internal/trusted/schema"
)

// This file compares values in their binary form, as PostgreSQL does.

// against returns a test of a column's values against a constant, or nil.
func against(c *schema.Column, wanted outcomes, v meaning.Value) func([]byte) bool {
	own, other := cell.Of(c).Kind, cell.TypeOf(v.OID).Kind
	switch {
	case v.Binary == nil:
		return func([]byte) bool { return false }
	case own == cell.Hashed && (wanted == same || wanted == same.not()):
		return among(c, []meaning.Value{v}, wanted == same)
	case own == cell.Numeric && other.IsInteger():
		v.Binary, other = integerAsNumeric(schema.Integer(v.Binary)), cell.Numeric
	case own.IsFloat() && other.IsNumber() && !other.IsFloat(): // is cast to double precision
		n := cell.TypeOf(v.OID).Number(v.Binary)
		if n.Class != cell.Finite {
			return nil
		}
		f, _ := n.Value.Float64()
		v.Binary, other = binary.BigEndian.AppendUint64(nil, math.Float64bits(f)), cell.Double
	}
	order := orderOf(own, other)
	if order == nil {
		return nil
	}
	return func(value []byte) bool { return wanted.has(order(value, v.Binary)) }
}

// among returns a test of whether a value is one of some constants, or is none. It may be nil.
func among(c *schema.Column, values []meaning.Value, is bool) func([]byte) bool {
	canonical, set := c.Canonical(), map[string]bool{}
	for _, v := range values {
		switch {
		case !v.Meets(c.BaseType):
			return nil
		case v.Binary == nil: // which equals nothing. It would also fail every NOT IN.
		case plan.IsText(v.OID):
			set[string(v.Text(c.BaseType))] = true
		default:
			set[string(canonical(nil, v.Binary))] = true
		}
	}
	var form []byte
	return func(value []byte) bool {
		form = canonical(form[:0], value)
		return set[string(form)] == is
	}
}

// orderOf returns how values of two kinds compare, or nil if that is not known here.
func orderOf(a, b cell.Kind) func(x, y []byte) int {
	switch {
	case a == cell.Numeric && b == cell.Numeric:
		return compareNumerics
	case a.IsFloat() && b.IsFloat():
		return compareFloats
	case a == b && a.Ordered() || a.IsInteger() && b.IsInteger():
		return func(x, y []byte) int { return cmp.Compare(schema.Integer(x), schema.Integer(y)) }
	case a == cell.Date && b == cell.Timestamp:
		return compareDateWithTimestamp
	case a == cell.Timestamp && b == cell.Date:
		return func(x, y []byte) int { return -compareDateWithTimestamp(y, x) }
	case a.IsInteger() && b == cell.Numeric:
		return func(x, y []byte) int { return compareNumerics(integerAsNumeric(schema.Integer(x)), y) }
	}
	return nil
}

// compareFloats puts NaN above all else, and equal to itself.
func compareFloats(x, y []byte) int {
	decode := func(value []byte) float64 {
		if len(value) == 4 {
			return float64(math.Float32frombits(binary.BigEndian.Uint32(value)))
		}
		return math.Float64frombits(binary.BigEndian.Uint64(value))
	}
	return cmp.Compare(-decode(y), -decode(x)) // cmp puts NaN below all else
}

// compareDateWithTimestamp takes a date as its midnight. Each type's extremes are its infinities.
func compareDateWithTimestamp(date, timestamp []byte) int {
	const day = 86_400_000_000
	micros := schema.Integer(timestamp)
	days, rest := micros/day, micros%day
	switch micros {
	case math.MaxInt64:
		days, rest = math.MaxInt32, 0
	case math.MinInt64:
		days, rest = math.MinInt32, 0
	}
	return cmp.Or(cmp.Compare(schema.Integer(date), days), cmp.Compare(0, rest))
}

// A numeric has a count of base-10000 digits, the first one's weight, a sign and a display
// scale, of two bytes each, and then the digits, with no zero at either end.
const (
	numericHead = 8

	negativeSign      = 0x4000
	nanSign           = 0xc000
	infinitySign      = 0xd000
	minusInfinitySign = 0xf000
)

// numericClass sorts −∞, negatives, zero, positives, ∞ and NaN.
func numericClass(value []byte) int {
	switch sign := binary.BigEndian.Uint16(value[4:]); {
	case sign == minusInfinitySign:
		return -2
	case sign == infinitySign:
		return 2
	case sign == nanSign:
		return 3
	case len(value) == numericHead:
		return 0
	case sign == negativeSign:
		return -1
	}
	return 1
}

func compareNumerics(x, y []byte) int {
	class, other := numericClass(x), numericClass(y)
	if class != other || class != 1 && class != -1 {
		return cmp.Compare(class, other)
	}
	if weights := cmp.Compare(int16(binary.BigEndian.Uint16(x[2:])), int16(binary.BigEndian.Uint16(y[2:]))); weights != 0 {
		return class * weights
	}
	return class * bytes.Compare(x[numericHead:], y[numericHead:])
}

// integerAsNumeric returns as much of a numeric as compareNumerics reads.
func integerAsNumeric(n int64) []byte {
	value, magnitude := make([]byte, numericHead), uint64(n)
	if n < 0 {
		magnitude = -magnitude
		binary.BigEndian.PutUint16(value[4:], negativeSign)
	}
	for weight := uint16(0); magnitude > 0; weight++ {
		if digit := magnitude % 10000; digit != 0 || len(value) > numericHead {
			value = slices.Insert(value, numericHead, byte(digit>>8), byte(digit))
		}
		binary.BigEndian.PutUint16(value[2:], weight)
		magnitude /= 10000
	}
	return value
}

// likeMatcher returns a test of UTF-8 text against a LIKE pattern, or nil if that is malformed.
func likeMatcher(pattern []byte) func([]byte) bool {
	parts := [][]byte{nil} // the text around each %
	var expression strings.Builder
	single, escaped := false, false // it has a _; the last character was a backslash
	for _, r := range string(pattern) {
		switch {
		case escaped || r != '\\' && r != '%' && r != '_':
			parts[len(parts)-1] = append(parts[len(parts)-1], string(r)...)
			expression.WriteString(regexp.QuoteMeta(string(r)))
		case r == '%':
			parts = append(parts, nil)
			expression.WriteString(".*")
		case r == '_':
			single = true
			expression.WriteString(".")
		}
		escaped = !escaped && r == '\\'
	}
	if escaped {
		return nil
	}
	if !single {
		return func(text []byte) bool { return hasParts(text, parts) }
	}
	compiled, err := regexp.Compile("(?s)^" + expression.String() + "$")
	if err != nil {
		return nil
	}
	return compiled.Match
}

// hasParts reports whether a text is some parts, with anything between them.
func hasParts(text []byte, parts [][]byte) bool {
	rest, found := bytes.CutPrefix(text, parts[0])
	last := len(parts) - 1
	if last == 0 {
		return found && len(rest) == 0
	}
	for i := 1; found && i < last; i++ {
		_, rest, found = bytes.Cut(rest, parts[i])
	}
	return found && bytes.HasSuffix(rest, parts[last])
}
