package cell

import (
	"cmp"
	"encoding/binary"
	"math"
	"math/big"
	"testing"

	"github.com/jackc/pgx/v5/pgtype"

	"blindrank/internal/platform/codec"
	"blindrank/internal/platform/codec/codectest"
	"blindrank/internal/trusted/schema"
)

// This package reads only values that PostgreSQL sent or that an AEAD opened. So
// it assumes, as these targets do, that each is well formed and fits its column.

// A sample is a binary value, and the number that it stands for.
type sample struct {
	value []byte
	want  Number
}

// checkCells requires that cells stand for their values, and keep their order.
func checkCells(t *testing.T, cells Type, a, b sample) {
	stats := NewStats()
	var orders [2]int64
	for i, s := range []sample{a, b} {
		if got := cells.Number(s.value); got.Cmp(s.want) != 0 {
			t.Fatalf("%+v reads %v as %v", cells, s.want, got)
		}
		orders[i] = stats.AddOrder(cells, s.value)
		exact := cells.FromOrder(orders[i]).Cmp(s.want) == 0
		if all := cells.Cells(); orders[i] < all.Min || orders[i] > all.Max || !exact && (!cells.Shared(orders[i]) || !stats.Rounded) {
			t.Fatalf("%+v gives %v the order cell %d", cells, s.want, orders[i])
		}
		if cells.Kind.Wide() {
			stats.Merge(checkValue(t, cells, s))
		}
	}
	if got := cmp.Compare(orders[0], orders[1]); got != a.want.Cmp(b.want) && (got != 0 || !cells.Shared(orders[0])) {
		t.Fatalf("%+v gives %v and %v the order cells %v", cells, a.want, b.want, orders)
	}
	if !codectest.Decode(t, codec.Append(nil, stats), new(Stats)) {
		t.Fatalf("%+v does not decode", stats)
	}
}

func checkValue(t *testing.T, cells Type, s sample) *Stats {
	stats := NewStats()
	cell, class := stats.AddValue(cells, s.value)
	ok := cell.Sign() == 0
	if s.want.Class == Finite {
		quanta := new(big.Rat).Quo(s.want.Value, cells.Quantum())
		if stats.Overflow {
			ok = ok && !cells.Scaled() && quanta.Abs(quanta).Cmp(Power(2, valueBits)) >= 0
		} else {
			lost := quanta.Sub(quanta, new(big.Rat).SetInt(cell))
			ok = lost.Abs(lost).Cmp(big.NewRat(1, 1)) < 0 && stats.Cut == (lost.Sign() != 0) && (!stats.Cut || !cells.Scaled()) &&
				stats.Low.Cmp(cell) == 0 && stats.High.Cmp(cell) == 0
		}
	}
	if !ok || class != s.want.Class {
		t.Fatalf("%+v gives %v the value cell %v of class %d, and %+v", cells, s.want, cell, class, stats)
	}
	return stats
}

// FuzzNumeric takes numeric(precision, scale), or plain numeric if the precision
// is 0, and two values as digits and exponents.
func FuzzNumeric(f *testing.F) {
	f.Add(uint8(0), int8(0), "1", int16(0), "99999999999999999", int16(-17))
	f.Add(uint8(0), int8(0), "-1", int16(270), "1", int16(-241))
	f.Add(uint8(0), int8(0), "NaN", int16(0), "-Infinity", int16(0))
	f.Add(uint8(18), int8(2), "-999999999999999999", int16(0), "NaN", int16(0))
	f.Add(uint8(37), int8(-3), "1234567890123456789012345678901234567", int16(0), "0", int16(0))
	f.Add(uint8(50), int8(30), "12345678901234567", int16(0), "12345678901234568", int16(0))
	types := pgtype.NewMap()
	f.Fuzz(func(t *testing.T, precision uint8, scale int8, a string, aExponent int16, b string, bExponent int16) {
		column := schema.Column{BaseType: pgtype.NumericOID, Modifier: -1}
		if precision > 0 {
			column.Modifier = (int(precision)<<16 | int(scale)&0x7ff) + 4
			aExponent, bExponent = -int16(scale), -int16(scale)
		}
		read := func(text string, exponent int16) (s sample) {
			n := pgtype.Numeric{Exp: int32(exponent % 1000), Valid: true}
			digits, ok := new(big.Int).SetString(text, 10)
			switch {
			case text == "NaN":
				n.NaN, s.want.Class = true, NaN
			case text == "Infinity" && precision == 0:
				n.InfinityModifier, s.want.Class = pgtype.Infinity, Infinity
			case text == "-Infinity" && precision == 0:
				n.InfinityModifier, s.want.Class = pgtype.NegativeInfinity, MinusInfinity
			case !ok || len(text) > 1000 || precision > 0 && digits.CmpAbs(ten(int(precision))) >= 0:
				t.Skip()
			default:
				n.Int, s.want = digits, Exactly(new(big.Rat).Mul(new(big.Rat).SetInt(digits), Power(10, int(n.Exp))))
			}
			var err error
			if s.value, err = types.Encode(pgtype.NumericOID, pgtype.BinaryFormatCode, n, nil); err != nil {
				t.Fatal(err)
			}
			return s
		}
		checkCells(t, Of(&column), read(a, aExponent), read(b, bExponent))
	})
}

// FuzzFixedSize reads two bit patterns as each type of four or eight bytes.
func FuzzFixedSize(f *testing.F) {
	f.Add(int64(0), int64(math.MinInt64))
	f.Add(int64(math.MaxInt64), int64(1))
	f.Add(int64(math.Float64bits(-0.1)), int64(math.Float64bits(math.Inf(1))))
	f.Add(int64(math.Float64bits(1<<62)), int64(math.Float64bits(-1<<62)))
	f.Fuzz(func(t *testing.T, a, b int64) {
		for _, kind := range []Kind{Integer, Bigint, Real, Double, Date, Timestamp} {
			checkCells(t, Type{Kind: kind}, fixedSize(kind, a), fixedSize(kind, b))
		}
	})
}

func fixedSize(kind Kind, bits int64) sample {
	value, greatest := binary.BigEndian.AppendUint64(nil, uint64(bits)), int64(math.MaxInt64)
	if kind == Integer || kind == Real || kind == Date {
		value, bits, greatest = value[:4], bits>>32, math.MaxInt32
	}
	want, endless := Exactly(big.NewRat(bits, 1)), kind == Date || kind == Timestamp
	switch {
	case kind == Real:
		want = fromFloat(float64(math.Float32frombits(uint32(bits))))
	case kind == Double:
		want = fromFloat(math.Float64frombits(uint64(bits)))
	case endless && bits == greatest:
		want = Number{Class: Infinity}
	case endless && bits == -greatest-1:
		want = Number{Class: MinusInfinity}
	}
	return sample{value, want}
}
