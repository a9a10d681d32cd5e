package schema

import (
	"encoding/binary"
	"math"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgtype"
)

// FuzzKey requires that two rows have one key just when PostgreSQL calls them
// equal. Values come from PostgreSQL or through an AEAD, so it assumes what Key
// does: each has its type's length, and a numeric has no zero digit at either end.
func FuzzKey(f *testing.F) {
	f.Add(int64(0), int64(math.MinInt64), "a", "a  ")
	f.Add(int64(-1), int64(math.MaxInt64), "", " ")
	f.Add(int64(7), int64(7), "a\t", "a")
	f.Fuzz(func(t *testing.T, a, b int64, x, y string) {
		check := func(oid uint32, first, second Row, equal bool) {
			table := Table{Columns: []Column{{Number: 1, BaseType: oid}, {Number: 2, BaseType: oid}}}
			columns := []int{1, 2}[:len(first)]
			one, _ := table.Key(columns, first)
			if other, _ := table.Key(columns, second); (one == other) != equal {
				t.Errorf("type %d: %x and %x have the keys %x and %x", oid, first, second, one, other)
			}
		}
		long := func(n int64) []byte { return binary.BigEndian.AppendUint64(nil, uint64(n)) }
		same := func(x, y float64) bool { return x == y || math.IsNaN(x) && math.IsNaN(y) }
		single := func(n int64) float64 { return float64(math.Float32frombits(uint32(n >> 32))) }
		for _, size := range []int{2, 4, 8} {
			shift := 64 - 8*size
			if got := Integer(long(a)[:size]); got != a>>shift {
				t.Errorf("%x is read as %d", long(a)[:size], got)
			}
			check(pgtype.Int8OID, Row{long(a)[:size]}, Row{long(b >> shift)}, a>>shift == b>>shift)
		}
		check(pgtype.Float8OID, Row{long(a)}, Row{long(b)}, same(math.Float64frombits(uint64(a)), math.Float64frombits(uint64(b))))
		check(pgtype.Float4OID, Row{long(a)[:4]}, Row{long(b)[:4]}, same(single(a), single(b)))
		check(pgtype.NumericOID, Row{numeric(a, uint8(len(x)))}, Row{numeric(b, uint8(len(y)))}, a == b)
		check(pgtype.BPCharOID, Row{[]byte(x)}, Row{[]byte(y)}, x+strings.Repeat(" ", len(y)) == y+strings.Repeat(" ", len(x)))
		check(pgtype.ByteaOID, Row{[]byte(x), []byte(y)}, Row{[]byte(x + y), {}}, y == "")
		check(pgtype.ByteaOID, Row{[]byte(x), nil}, Row{nil, []byte(y)}, false)
	})
}

// numeric returns an integer as PostgreSQL sends it, with a display scale.
func numeric(n int64, scale uint8) []byte {
	var digits []byte
	var weight, sign byte
	if n < 0 {
		sign = 0x40
	}
	for ; n != 0; n /= 10000 {
		if digit := max(n%10000, -(n % 10000)); digit != 0 || digits != nil {
			digits = append(binary.BigEndian.AppendUint16(nil, uint16(digit)), digits...)
		}
		if n/10000 != 0 {
			weight++
		}
	}
	return append([]byte{0, byte(len(digits) / 2), 0, weight, sign, 0, 0, scale}, digits...)
}
