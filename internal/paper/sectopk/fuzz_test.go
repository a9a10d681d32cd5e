package sectopk

import (
	"testing"

	"blindrank/internal/paper/ehl"
	"blindrank/internal/paper/paillier"
	"blindrank/internal/platform/codec/codectest"
	"blindrank/internal/protocol/token"
)

func FuzzMessages(f *testing.F) {
	key, err := paillier.DeriveKey(f.Context(), paillier.MinBits, [32]byte{})
	if err != nil {
		f.Fatal(err)
	}
	id := token.ID{1}
	shape := Shape{Rows: 5, RowBits: 3, EHL: ehl.ShapeFor(ehl.Bits, 5)}
	sum := Sum{Terms: []Term{{Offset: 7}, {Offset: 9}}, Width: 16, NullsFirst: true}
	codectest.Fuzz(f,
		&Request{Query: &Token{Shape: shape, Method: Batch, K: 2, P: 3, Sum: sum}},
		&Request{Join: &JoinToken{Shapes: []Shape{shape, shape, shape}, Method: Elim, K: 2, On: []Equality{{{0, id}, {1, id}}, {{1, id}, {2, id}}}, Over: []int{0, 2}, Sum: sum}},
		&Secret{Key: key, Shape: shape, ranges: []valueRange{{id, 100, true}}},
		&Chunk{List{id, true}, chunkBlocks, [][]byte{[]byte("block"), nil}},
	)
}
