package cell

import (
	"testing"

	"github.com/jackc/pgx/v5/pgtype"
)

func numeric(t *testing.T, digits string, exponent int32) []byte {
	var n pgtype.Numeric
	if err := n.Scan(digits); err != nil {
		t.Fatal(err)
	}
	n.Exp += exponent
	encoded, err := pgtype.NewMap().Encode(pgtype.NumericOID, pgtype.BinaryFormatCode, n, nil)
	if err != nil {
		t.Fatal(err)
	}
	return encoded
}

func TestNumericCellsKeepTheOrder(t *testing.T) {
	cells := TypeOf(pgtype.NumericOID)
	previous := cells.Cells().Min - 1
	for _, c := range []struct {
		digits   string
		exponent int32
		rounded  bool
	}{
		{"-Infinity", 0, false}, {"-1", 1000, true}, {"-1", 200, false}, {"-1.00000000000000001", 0, true}, {"-1", 0, false},
		{"-1", -1000, true}, {"0", 0, false}, {"1", -1000, true}, {"1", -239, false}, {"0.9999999999999999", 0, false},
		{"0.99999999999999999", 0, true}, {"1", 0, false}, {"9999999999999999", 254, false}, {"1", 270, true},
		{"Infinity", 0, false}, {"NaN", 0, false},
	} {
		value := numeric(t, c.digits, c.exponent)
		cell, rounded := cells.Order(value)
		if cell <= previous || rounded != c.rounded || !rounded && cells.FromOrder(cell).Cmp(cells.Number(value)) != 0 {
			t.Errorf("%se%d has cell %d after %d, rounded %v", c.digits, c.exponent, cell, previous, rounded)
		}
		if cells.FromOrder(cell-1).Cmp(cells.FromOrder(cell)) > 0 && cell > cells.Cells().Min {
			t.Errorf("cell %d decodes below the one before it", cell)
		}
		previous = cell
	}
}
