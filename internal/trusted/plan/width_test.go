package plan

import (
	"math/big"
	"reflect"
	"testing"

	"github.com/jackc/pgx/v5/pgtype"
	"pgregory.net/rapid"

	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/cell"
	"blindrank/internal/trusted/ruler"
	"blindrank/internal/trusted/schema"
)

// shown clears the fields of a sum that the servers get only shares of.
func shown(sum token.Sum) token.Sum {
	out := token.Sum{Width: sum.Width}
	for _, term := range sum.Terms {
		term.Fill = 0
		out.Terms = append(out.Terms, term)
	}
	return out
}

// ranges returns a table with a row of each column's least value, and one of its greatest.
func ranges(columns []schema.Column, bounds [][2]*big.Rat) table {
	rows := make([]schema.Row, 2)
	for i := range columns {
		for r := range rows {
			rows[r] = append(rows[r], encode(cell.Of(&columns[i]), cell.Exactly(bounds[i][r])))
		}
	}
	return newTable(1, columns, rows)
}

// weighted returns Σ weight·column, with any fill in place of the first column's NULLs.
func (tb table) weighted(t interface{ Fatal(...any) }, weights []string, fill *cell.Number) (sum *Expr) {
	for i, weight := range weights {
		e := tb.columns[i].Expr()
		if i == 0 && fill != nil {
			filled, err := e.Coalesce(Constant(cell.Integer, fill))
			if err != nil {
				t.Fatal(err)
			}
			e = filled
		}
		e, err := Operate("*", e, Constant(cell.Numeric, new(cell.Exactly(parse(weight)))))
		if err == nil && sum != nil {
			e, err = Operate("+", sum, e)
		}
		if err != nil {
			t.Fatal(err)
		}
		sum = e
	}
	return sum
}

func TestRangesThatRoundAlikeGiveTheSameToken(t *testing.T) {
	var rough, filters int
	rapid.Check(t, func(t *rapid.T) {
		columns := rapid.SliceOfN(rapid.SampledFrom(numberColumns), 1, 3).Draw(t, "columns")
		var weights []string
		var sizes []*big.Rat // each column's rounded span, in its quanta
		for i := range columns {
			weights = append(weights, pick(t, "weight", "1", "-1", "3", "0.25", "-0.7", "1000", "0.333333333333"))
			cells := cell.Of(&columns[i])
			digits := rapid.IntRange(1, 6).Draw(t, "hex digits")
			for mul(cell.Power(16, digits), cells.Quantum()).Cmp(big.NewRat(16, 1)) < 0 && (digits < 20 || !cells.Scaled()) {
				digits++
			}
			sizes = append(sizes, mul(cell.Power(16, digits), cells.Quantum()))
		}
		if cells := cell.Of(&columns[0]); len(columns) == 1 && (!cells.Scaled() || cells.Precision > 18) {
			t.Skip("it ranks by order cells, which are not linear")
		}
		filled := rapid.Bool().Draw(t, "filled")

		var sums, tests []token.Sum
		for range 2 {
			var bounds [][2]*big.Rat
			for _, size := range sizes {
				low := big.NewRat(rapid.Int64Range(-1000, 1000).Draw(t, "least"), 1)
				span := mul(size, big.NewRat(rapid.Int64Range(2, 15).Draw(t, "sixteenths"), 16))
				bounds = append(bounds, [2]*big.Rat{low, add(low, span)})
			}
			var fill *cell.Number
			if filled {
				fill = new(cell.Exactly(floor(pick(t, "fill", bounds[0][:]...))))
			}
			e := ranges(columns, bounds).weighted(t, weights, fill)
			key, err := NewKey(e, true, false)
			if err != nil {
				t.Fatal(err)
			}
			if unit := e.Linear().ExactUnit(); unit == nil {
				rough++
			} else if quo(e.Linear().RoundedSpread(), unit).Num().BitLen() > ruler.SignedWidth {
				t.Skip("the true span may be needed")
			}
			sums = append(sums, shown(key.Token().Sum))
			if filter, err := Compare(e, Less, Constant(cell.Integer, whole(7))); err == nil {
				tests = append(tests, shown(filter.sum))
			}
		}
		if !reflect.DeepEqual(sums[0], sums[1]) {
			t.Fatalf("one key shows %+v, and the other %+v", sums[0], sums[1])
		}
		if len(tests) == 2 {
			filters++
			if !reflect.DeepEqual(tests[0], tests[1]) {
				t.Fatalf("one filter shows %+v, and the other %+v", tests[0], tests[1])
			}
		}
	})
	if rough == 0 || filters == 0 {
		t.Errorf("there were %d rough keys and %d pairs of filters", rough, filters)
	}
}

func TestWidths(t *testing.T) {
	for _, c := range []struct {
		oid       uint32
		low, high string
		weights   []string
		width     int
	}{
		{pgtype.Int4OID, "-25000", "25000", []string{"1", "1", "1"}, 18},
		{pgtype.Int4OID, "5", "5", []string{"1"}, 4},
		{pgtype.Int4OID, "1000", "1255", []string{"1"}, 8},
		{pgtype.Int4OID, "1000", "1256", []string{"1"}, 12},
		{pgtype.Int8OID, "0", "9e18", []string{"1"}, 63},
		{pgtype.Int8OID, "-9e18", "9e18", []string{"1"}, 64},
		// Rounded, these would not fit.
		{pgtype.Int8OID, "1", "2e18", []string{"1", "1", "1"}, 63},
		{pgtype.Int8OID, "1", "6e18", []string{"1", "1", "1"}, 64},
	} {
		var columns []schema.Column
		var bounds [][2]*big.Rat
		for range c.weights {
			columns = append(columns, schema.Column{BaseType: c.oid})
			bounds = append(bounds, [2]*big.Rat{parse(c.low), parse(c.high)})
		}
		filter, err := Compare(ranges(columns, bounds).weighted(t, c.weights, nil), Less, Constant(cell.Integer, whole(7)))
		if err != nil {
			t.Fatalf("%+v: %v", c, err)
		}
		if filter.sum.Width != c.width {
			t.Errorf("%+v has width %d", c, filter.sum.Width)
		}
	}
}

func TestMatchWidthCoversBothColumns(t *testing.T) {
	tb := integers(1, [2]int64{0, 250}, [2]int64{9, 260})
	if got := matchWidth(tb.columns[0], tb.columns[1]); got != 12 {
		t.Errorf("got %d", got)
	}
}
