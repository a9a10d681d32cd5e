package enginewire

import (
	"bytes"
	"testing"

	"blindrank/internal/platform/codec/codectest"
	"blindrank/internal/protocol/token"
	"blindrank/internal/twoparty/pir"
)

func TestItemsKeepTheirLengthUnderPadding(t *testing.T) {
	own, other := Handle{token.ID{1}, 7}, Handle{token.ID{2}, 1 << 16}
	for _, size := range []int{80, 144, 4112} {
		for zeros := range tagSize { // at the end of the tag
			sealed := bytes.Repeat([]byte{9}, size)
			clear(sealed[size-zeros:])
			for _, handle := range []Handle{own, other} {
				merged := handle != own
				item := append(AppendItem(nil, Row{handle, sealed}, merged), make([]byte, 100*zeros)...)
				row, ok := ParseItem(item, own, merged)
				if !ok || row.Handle != handle || !bytes.Equal(row.Sealed, sealed) {
					t.Fatalf("%d bytes ending in %d zeros came out as %d under %v", size, zeros, len(row.Sealed), row.Handle)
				}
			}
		}
	}
	for _, size := range []int{0, 16, 112} {
		if _, ok := ParseItem(bytes.Repeat([]byte{9}, size), own, true); ok {
			t.Errorf("%d bytes of noise were taken", size)
		}
	}
}

func FuzzFetchMessages(f *testing.F) {
	runs := []token.Run{{ID: token.ID{1}, Rows: 300}}
	request := pir.Request{Array: RowsOf(token.ID{2}, runs), Query: pir.Ask(pir.Shape{Items: 300, Count: 2}, nil).Query}
	codectest.Fuzz(f,
		&DirectFetch{{token.ID{2}, runs, Lanes{1, 299}}},
		&PrivateFetch{[]Retrieval{{request, pir.Seed{3}}}, []byte("sealed"), true},
		&Fetched{Answers: []Answer{{Summed, 16, []byte("sums")}}},
	)
}
