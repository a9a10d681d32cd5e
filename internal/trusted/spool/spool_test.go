package spool

import (
	"fmt"
	"testing"

	"github.com/jackc/pgx/v5/pgtype"

	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/vault"
)

var table = &schema.Table{
	RowType: 90001, ArrayType: 90000,
	Columns: []schema.Column{
		{Number: 1, Name: "id", Type: pgtype.Int2OID, TypeSQL: "smallint"},
		{Number: 3, Name: `it's "odd"`, Type: pgtype.TextOID, TypeSQL: "text", Collation: `"C"`},
	},
	UniqueKeys: []schema.UniqueKey{{Columns: []int{3}}, {Columns: []int{1}, Primary: true}},
}

// pgx's decoder is the judge of the binary form.
func TestArrayDecodes(t *testing.T) {
	rows := []vault.Row{{Values: schema.Row{{0, 7}, []byte("")}}, {Values: schema.Row{{0xff, 0xff}, nil}}}
	param, err := Array(table, vault.Held(rows))
	if err != nil {
		t.Fatal(err)
	}
	types := pgtype.NewMap()
	record, _ := types.TypeForOID(pgtype.RecordOID)
	types.RegisterType(&pgtype.Type{OID: table.ArrayType, Codec: &pgtype.ArrayCodec{ElementType: record}})
	var got []any // a record's fields have no static type
	if err := types.Scan(param.Type, pgtype.BinaryFormatCode, param.Value, &got); err != nil || fmt.Sprint(got) != "[[7 ] [-1 <nil>]]" {
		t.Errorf("got %v, %v", got, err)
	}
}

func TestALapsingDomainGoesByItsBaseType(t *testing.T) {
	if got, want := (&maker{Design: Whole(table)}).definition(), ` ("id" smallint, "it's ""odd""" text COLLATE "C")`; got != want {
		t.Errorf("got %s", got)
	}
	lapsing := &schema.Table{Columns: []schema.Column{{Name: "due", TypeSQL: "future", BaseTypeSQL: "date", Lapsing: true}}}
	if got := (&maker{Design: Whole(lapsing)}).definition(); got != ` ("due" date)` || Fits(lapsing, 1) || !Fits(table, 1) {
		t.Errorf("got %s", got)
	}
}

func TestATallyEstimatesDistinctValues(t *testing.T) {
	for _, distinct := range []int{1, 100, 3000, 50_000} {
		var counted tally
		for i := range 2 * distinct {
			counted.add(fmt.Append(nil, i%distinct*1009))
		}
		if ratio := counted.distinct() / float64(distinct); ratio < 0.9 || ratio > 1.1 {
			t.Errorf("%d values count as %.0f", distinct, counted.distinct())
		}
	}
}
