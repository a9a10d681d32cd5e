package enginewire

import (
	"testing"

	"blindrank/internal/paper/ehl"
	"blindrank/internal/paper/paillier"
	"blindrank/internal/paper/sectopk"
	"blindrank/internal/platform/codec/codectest"
	"blindrank/internal/protocol/token"
)

func FuzzMessages(f *testing.F) {
	key, err := paillier.DeriveKey(f.Context(), paillier.MinBits, [32]byte{})
	if err != nil {
		f.Fatal(err)
	}
	id, data := token.ID{1}, []byte("sealed")
	ids, runs, handles, records := IDs{id, {2}}, []token.Run{{ID: id, Rows: 2}}, Handles{{id, 0}, {id, 1}}, []Record{{id, data}}
	header, tags := Header{id, runs[0], data, 2, Lanes{1}, false, true}, Tags{id, ids, Lanes{0}}
	query := &sectopk.Token{
		Shape: sectopk.Shape{Rows: 2, RowBits: 1, EHL: ehl.ShapeFor(ehl.Plus, 2)}, K: 1, Sum: sectopk.Sum{Terms: make([]sectopk.Term, 1), Width: 8},
	}
	codectest.Fuzz(f,
		&Transaction{RollbackTo, 2, id, 1},
		&Pipeline{3, 1},
		&Hold{id, true},
		&Mark{records[0], id, 7},
		&Vacuum{id, true},
		&ids,
		&Table{id, ids},
		&Headers{header, {Run: token.Run{Rows: 100}, Dead: Lanes{7, 99}}},
		&List{ids, []Known{{id, id}}},
		&Regrouped{true},
		&Run{header, [][]byte{data, data}, records, []Tags{tags}},
		&Read{id, runs, Lanes{1}},
		&Rank{token.Token{Operation: token.Top, Tables: []token.Table{{Runs: runs}}, K: 16}, data, []Lanes{{1}}},
		&Cost{1, 2, 3, 4},
		&Total{Totals: []Padded{{Value: 1, Width: 8}}},
		&Rows{{handles[0], data}},
		&records[0],
		&Catalog{records, records},
		&Failure{"23505", "duplicate", "hint", ids},
		&handles,
		&Keys{id, tags, true},
		&Delete{id, handles, []Tags{tags}},
		&Merge{header, handles, records, ids},
		&PageRange{id, id, ids, [][]byte{data, data}},
		&Segment{header, ids},
		&Progress{1, 2},
		&Chunk{id, sectopk.Chunk{First: 512, Blocks: [][]byte{data}}},
		&Index{id, id, id, data},
		&SecQuery{[]Covered{{id, id, runs}}, *key.Public(), sectopk.Request{Query: query}, data},
	)
}
