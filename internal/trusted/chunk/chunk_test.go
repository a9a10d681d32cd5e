package chunk

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math"
	"math/big"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/jackc/pgx/v5/pgtype"
)

func numeric(digits int64, scale int) []byte {
	value, _ := pgtype.NewMap().Encode(pgtype.NumericOID, pgtype.BinaryFormatCode, pgtype.Numeric{Int: big.NewInt(digits), Exp: int32(-scale), Valid: true}, nil)
	for len(value) > decimalHead && value[len(value)-1]|value[len(value)-2] == 0 { // as PostgreSQL strips them
		value = value[:len(value)-2]
		value[1]--
	}
	return value
}

// pack takes many values for those of a fixed-length type, if their length is such a type's.
func pack(values [][]byte) []byte {
	size := -1
	if len(values) > 100 && slices.Contains([]int{1, 4, 8}, len(values[1])) {
		size = len(values[1])
	}
	b := NewBuilder(len(values), size)
	for _, value := range values {
		b.Add(value)
	}
	return b.Pack(0)
}

func TestValuesComeBackAtTheirWidth(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	wide := func(n int64) []byte { return binary.BigEndian.AppendUint64(nil, uint64(n)) }
	for _, c := range []struct {
		name  string
		width int
		draw  func() []byte
	}{
		{"nulls", 8, func() []byte { return nil }},
		{"empty", 8, func() []byte { return []byte{} }},
		{"booleans", 8, func() []byte { return []byte{byte(r.IntN(2))} }},
		{"small integers", 12, func() []byte { return wide(r.Int64N(3000) - 1500)[4:] }},
		{"whole seconds", 48, func() []byte { return wide(7e14 + 1e6*r.Int64N(1e7)) }},
		{"56 bits", 64, func() []byte { return wide(r.Int64N(1<<56 - 2)) }},
		{"both ends", 64, func() []byte { return wide([]int64{math.MinInt64, math.MaxInt64}[r.IntN(2)]) }},
		{"two far values", 64, func() []byte { return wide([]int64{math.MinInt64 + 1, math.MaxInt64}[r.IntN(2)]) }},
		{"floats", 64, func() []byte { return wide(int64(math.Float64bits(r.NormFloat64()))) }},
		{"prices", 24, func() []byte { return numeric(r.Int64N(1e7)-5e6, 2) }},
		{"mixed scales", 12, func() []byte { return numeric(1+r.Int64N(50), r.IntN(4)) }},
		{"codes", 8, func() []byte { return fmt.Appendf(nil, "%cX%c", 'A'+r.IntN(10), 'A'+r.IntN(10)) }},
		{"prose", 192, func() []byte { return fmt.Appendf(nil, "%x %d", r.Uint64(), r.IntN(1000)) }},
	} {
		for _, nulls := range []bool{false, true} {
			values := make([][]byte, 4000)
			for i := range values {
				if !nulls || i%500 != 0 {
					values[i] = c.draw()
				}
			}
			data := pack(values)
			if want := headRoom + len(values)*(c.width+1)/8; len(data) != want {
				t.Errorf("%s, NULLs %t: %d bytes, want %d", c.name, nulls, len(data), want)
			}
			checkValues(t, data, values)
		}
	}
}

func TestValuesMayBeLongerThanTheirTypeSays(t *testing.T) {
	values := slices.Repeat([][]byte{[]byte("longer than four bytes")}, 200)
	b := NewBuilder(len(values), 4)
	for _, value := range values {
		b.Add(value)
	}
	checkValues(t, b.Pack(0), values)
}

func checkValues(t *testing.T, data []byte, values [][]byte) {
	t.Helper()
	c, err := Unpack(data, len(values))
	if err != nil {
		t.Fatal(err)
	}
	for row, want := range values {
		if got := c.Value(row); !bytes.Equal(got, want) || (got == nil) != (want == nil) {
			t.Fatalf("row %d is %x, want %x", row, got, want)
		}
	}
}

func FuzzRoundTrip(f *testing.F) {
	f.Add([]byte("a,bb,,-,a"))
	f.Add(bytes.Join([][]byte{numeric(-1, 2), numeric(10000, 2), numeric(123456789, 2)}, []byte(",")))
	f.Fuzz(func(t *testing.T, joined []byte) {
		values := bytes.Split(append([]byte{}, joined...), []byte(","))
		for i, value := range values {
			if string(value) == "-" {
				values[i] = nil
			}
		}
		values = values[:min(len(values), 100)]
		checkValues(t, pack(values), values)
	})
}

func FuzzUnpack(f *testing.F) {
	for _, values := range [][][]byte{{{1}, nil, {2}}, {[]byte("one"), {}, nil}, {numeric(1, 2), numeric(99999, 2), nil}} {
		f.Add(pack(values))
	}
	f.Fuzz(func(_ *testing.T, data []byte) {
		if c, err := Unpack(data, 3); err == nil {
			for row := range 3 {
				c.Value(row) // must not panic
			}
		}
	})
}
