package papervault

import (
	"slices"
	"testing"

	"blindrank/internal/paper/ehl"
	"blindrank/internal/paper/paillier"
	"blindrank/internal/paper/sectopk"
	"blindrank/internal/platform/codec/codectest"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/token"
)

func TestAnIndexNumbersHandlesByRun(t *testing.T) {
	low, high := token.ID{1}, token.ID{2}
	runs, numbers, err := number([]enginewire.Handle{{Run: high, Position: 1}, {Run: low, Position: 4}, {Run: low, Position: 0}})
	if err != nil || !slices.Equal(runs, []token.Run{{ID: low, Rows: 5}, {ID: high, Rows: 2}}) || !slices.Equal(numbers, []uint32{6, 4, 0}) {
		t.Errorf("got %v, %v, %v", runs, numbers, err)
	}
}

func FuzzIndex(f *testing.F) {
	key, err := paillier.DeriveKey(f.Context(), paillier.MinBits, [32]byte{})
	if err != nil {
		f.Fatal(err)
	}
	codectest.Fuzz(f,
		&Index{Metadata: []byte("metadata"), secret: sectopk.Secret{Key: key, Shape: sectopk.Shape{RowBits: 1, EHL: ehl.ValueShape(ehl.Plus)}}},
	)
}
