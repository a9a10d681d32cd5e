package shadow

import (
	"testing"

	"github.com/jackc/pgx/v5/pgtype"

	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/trusted/rowlock"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/spill"
	"blindrank/internal/trusted/vault"
)

var table = &schema.Table{
	Columns:    []schema.Column{{Number: 1, BaseType: pgtype.BPCharOID}, {Number: 2, BaseType: pgtype.TextOID}},
	UniqueKeys: []schema.UniqueKey{{Columns: []int{1}}},
}

func TestOnlyAChangeOfKeyBlocksKeyShare(t *testing.T) {
	old := schema.Row{[]byte(""), []byte("note")}
	for name, c := range map[string]struct {
		successor schema.Row
		want      rowlock.Strength
	}{
		"another column":           {schema.Row{[]byte(""), nil}, rowlock.NoKeyUpdate},
		"deleted":                  {nil, rowlock.Update},
		"NULL for empty":           {schema.Row{nil, old[1]}, rowlock.Update},
		"equal, but not identical": {schema.Row{[]byte(" "), old[1]}, rowlock.Update},
	} {
		edit := Edit{Old: &vault.Row{Values: old}}
		if c.successor != nil {
			edit.New = &vault.Row{Values: c.successor}
		}
		if got := strength(table, edit); got != c.want {
			t.Errorf("%s: strength %d, want %d", name, got, c.want)
		}
	}
}

func TestRowsAreLoadedOnceAndInOneOrder(t *testing.T) {
	sh := New(new(spill.File), table)
	for _, keys := range []string{"cab", "bd"} {
		var rows []vault.Row
		for _, key := range []byte(keys) {
			rows = append(rows, vault.Row{Handle: enginewire.Handle{Position: 255 - int(key)}, Values: schema.Row{{key}, nil}})
		}
		if err := sh.Add(vault.Held(rows)); err != nil {
			t.Fatal(err)
		}
	}
	sortRows(table, sh.Rows.Held())
	var got []byte
	for _, row := range sh.Rows.Held() {
		got = append(got, row.Values[0]...)
	}
	if string(got) != "abcd" {
		t.Errorf("got %s", got)
	}
}
