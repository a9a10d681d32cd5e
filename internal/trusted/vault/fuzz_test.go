package vault

import (
	"reflect"
	"slices"
	"testing"

	"blindrank/internal/platform/codec/codectest"
	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/cell"
	"blindrank/internal/trusted/schema"
)

func FuzzRecords(f *testing.F) {
	stats, bigint, value := cell.NewStats(), cell.Type{Kind: cell.Bigint}, []byte{0xff, 0, 0, 0, 0, 0, 0, 6}
	stats.AddOrder(bigint, value)
	stats.AddValue(bigint, value)
	codectest.Fuzz(f,
		&header{Rows: 3, Columns: []int{1, 3}, Pages: []pageInfo{{1, stats}, {3, cell.NewStats()}}},
		&header{Rows: 1, Placed: true},
		&Segment{Runs: []token.ID{{1}}, Rows: 4096, Carried: []int{1, 3}, Lists: []List{{ListName{1, Descending}, 256, [Levels]Bound{{token.Finite, -5, 9}}}}},
	)
}

// FuzzDecodeRow requires that a row that decodes is written again in no more
// bytes, and read back the same whatever its padding, with NULL apart from "".
func FuzzDecodeRow(f *testing.F) {
	table := &schema.Table{Columns: make([]schema.Column, 256)}
	seed, _ := appendRow(nil, table, schema.Row{[]byte("value"), nil, {}, make([]byte, 127)})
	f.Add(uint8(4), seed)
	f.Add(uint8(1), append(slices.Repeat([]byte{0xff}, 9), 1)) // a length of 2⁶⁴ − 2
	f.Fuzz(func(t *testing.T, columns uint8, data []byte) {
		row, again := make(schema.Row, columns), make(schema.Row, columns)
		if _, err := decodeRow(row, data); err != nil {
			return
		}
		encoded, size := appendRow(nil, table, row)
		if len(encoded) > len(data) || size < len(encoded) {
			t.Fatalf("%x encodes to %x, of size %d", data, encoded, size)
		}
		if _, err := decodeRow(again, slices.Concat(encoded, data)); err != nil || !reflect.DeepEqual(row, again) {
			t.Fatalf("%q comes back as %q, %v", row, again, err)
		}
		if _, err := decodeRow(again, encoded[:max(len(encoded)-1, 0)]); columns > 0 && err == nil {
			t.Fatalf("%x decodes without its last byte", encoded)
		}
	})
}
