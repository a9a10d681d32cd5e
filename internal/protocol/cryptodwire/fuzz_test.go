package cryptodwire

import (
	"testing"

	"blindrank/internal/paper/ehl"
	"blindrank/internal/paper/paillier"
	"blindrank/internal/paper/sectopk"
	"blindrank/internal/platform/codec/codectest"
)

func FuzzMessages(f *testing.F) {
	key, err := paillier.DeriveKey(f.Context(), paillier.MinBits, [32]byte{})
	if err != nil {
		f.Fatal(err)
	}
	query := &sectopk.Token{
		Shape: sectopk.Shape{Rows: 2, RowBits: 1, EHL: ehl.ShapeFor(ehl.Plus, 2)}, K: 1, Sum: sectopk.Sum{Terms: make([]sectopk.Term, 1), Width: 8},
	}
	codectest.Fuzz(f,
		new(WAN),
		new(Request("sealed")),
		&Fill{Short: [2]int{1, 1}, Long: [2]int{1, 1}},
		&Verdict{"refused", "28000", "hint"},
		&SecQuery{*key, sectopk.Request{Query: query}},
	)
}
