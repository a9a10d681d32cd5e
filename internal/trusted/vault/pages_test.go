package vault

import (
	"encoding/binary"
	"math"
	"slices"
	"testing"

	"github.com/jackc/pgx/v5/pgtype"

	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/page"
	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/seal"
	"blindrank/keystore"
)

func TestPagesAndMasksAddUpToTheCells(t *testing.T) {
	v := New(nil, new(keystore.Proxy), token.ID{})
	table := &schema.Table{Number: 7, Columns: []schema.Column{
		{Number: 1, BaseType: pgtype.Int2OID}, {Number: 3, BaseType: pgtype.Float8OID},
		{Number: 4, BaseType: pgtype.BPCharOID}, {Number: 5, BaseType: pgtype.JSONOID},
	}}
	float := func(f float64) []byte { return binary.BigEndian.AppendUint64(nil, math.Float64bits(f)) }
	rows := []schema.Row{
		{{0xff, 0xfe}, float(-2.5), []byte("a"), []byte("{}")},
		{nil, float(math.NaN()), []byte("a  "), nil},
		{{0, 9}, nil, []byte("b"), nil},
	}
	w := v.newPages(table, len(rows))
	for lane, row := range rows {
		w.put(lane, row)
	}
	stored, pages := w.finish()
	if len(pages) != 4 || !slices.IsSortedFunc(pages, func(a, b enginewire.Record) int { return byID(a.ID, b.ID) }) {
		t.Fatalf("there are %d pages, or they are not in the order of their IDs", len(pages))
	}
	open := func(name token.Page) page.Page {
		p := page.Masks(nil, v.proxy.Mask, name, stored.Run)
		p.Unmask(pages[slices.IndexFunc(pages, func(r enginewire.Record) bool { return r.ID == name.ID })].Data)
		return p
	}

	small := open(token.Page{ID: v.Keys.ColumnID(7, 1)})
	if small.Cell(0) != -2 || small.Cell(1) != 0 || small.Cell(2) != 9 || small.Has(0, page.Null) || !small.Has(1, page.Null) {
		t.Errorf("the integers' page is %x", small.Data)
	}
	wide, halves := open(token.Page{ID: v.Keys.ValueID(7, 3), Wide: true}), make([]uint64, len(rows))
	wide.Accumulate(halves, 1, 63, false)
	if int64(halves[0]) != -5 || wide.Has(0, page.Minus) || !wide.Has(1, page.Plus) || !wide.Has(1, page.Minus) || !wide.Has(2, page.Null) {
		t.Errorf("the floats' value page is %x", wide.Data)
	}
	hashes := open(token.Page{ID: v.Keys.ColumnID(7, 4)})
	if hashes.Cell(0) != hashes.Cell(1) || hashes.Cell(0) == hashes.Cell(2) {
		t.Errorf("the texts' page is %x", hashes.Data)
	}

	var h header
	if err := v.Keys.Open(seal.RunHeader, stored.Run.ID, stored.Sealed, &h); err != nil {
		t.Fatal(err)
	}
	if h.Rows != 3 || !slices.Equal(h.Columns, []int{1, 3, 4, 5}) || len(h.Pages) != 2 {
		t.Fatalf("the header is %+v", h)
	}
	if stats := h.Pages[0].Stats; stats.Order != (schema.Range{Min: -2, Max: 9}) || !stats.Nulls {
		t.Errorf("the integers' statistics are %+v", stats)
	}
}

func TestARowsSizeDoesNotShowNulls(t *testing.T) {
	table := &schema.Table{Columns: []schema.Column{{Size: 8}, {Size: -1}}}
	_, full := appendRow(nil, table, schema.Row{make([]byte, 8), []byte("text")})
	if _, size := appendRow(nil, table, schema.Row{nil, []byte("text")}); size != full {
		t.Errorf("a row has size %d, and %d with a NULL", full, size)
	}
}
