package score

import (
	"encoding/binary"
	"math"
	"math/big"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"

	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/cell"
	"blindrank/internal/trusted/rational"
	"blindrank/internal/trusted/ruler"
	"blindrank/internal/twoparty/sketch"
)

// A table has columns of integers or of floats, in the clear.
type table struct {
	*rand.Rand
	columns []ruler.Column
	cells   [][]*big.Int // by column
	rows    int
}

func newTable(seed, rows int) *table {
	return &table{Rand: rand.New(rand.NewPCG(uint64(seed), 1)), rows: rows}
}

func pick[T any](tb *table, options ...T) T { return options[tb.IntN(len(options))] }

func (tb *table) add(kind cell.Kind, value func() float64) {
	id := token.ID{byte(len(tb.columns))}
	c := ruler.Column{Cells: cell.Type{Kind: kind}, Stats: cell.NewStats(), Page: func(wide bool) token.Addend {
		return token.Addend{Page: token.Page{ID: id, Wide: wide}}
	}}
	var cells []*big.Int
	for range tb.rows {
		v := value()
		if kind == cell.Integer {
			cells = append(cells, big.NewInt(c.Stats.AddOrder(c.Cells, binary.BigEndian.AppendUint32(nil, uint32(int32(v))))))
			continue
		}
		quanta, _ := c.Stats.AddValue(c.Cells, binary.BigEndian.AppendUint64(nil, math.Float64bits(v)))
		cells = append(cells, quanta)
	}
	tb.columns, tb.cells = append(tb.columns, c), append(tb.cells, cells)
}

// shifted returns weight·column − point.
func shifted(c ruler.Column, weight, point float64) ruler.Linear {
	term := ruler.Term{Column: c, Weight: new(big.Rat).SetFloat64(weight), Rising: weight > 0, Falling: weight < 0}
	return ruler.Linear{Constant: new(big.Rat).SetFloat64(-point), Terms: []ruler.Term{term}}
}

// linear adds up a sum's terms as the servers do. Every other row's cells are rounded up.
func (tb *table) linear(sum token.Sum, row int) uint64 {
	total := sum.Offset
	for _, term := range sum.Terms {
		quotient := quo(rational.FromInt(tb.cells[term.Page.ID[0]][row]), twoTo(term.Shift))
		total += uint64(term.Weight) * rational.Wrap([]func(*big.Rat) *big.Rat{rational.Floor, rational.Ceil}[row%2](quotient))
	}
	return total
}

// servers returns a row's sum as the servers compute it, and requires that all fits its width.
func (tb *table) servers(t *testing.T, sum token.Sum, row int) uint64 {
	total := sum.Offset
	for _, piece := range sum.Pieces {
		var factors []int64
		for _, f := range piece.Factors {
			value := int64(tb.linear(f.Sum, row)+pick[uint64](tb, 0, 1<<f.Drop-1)) >> f.Drop
			if f.Width > 64 || max(value, -value)>>(f.Width-f.Drop-2) != 0 {
				t.Fatalf("a factor is %d, with width %d less %d", value, f.Width, f.Drop)
			}
			factors = append(factors, value)
		}
		x, y := factors[0], factors[len(factors)-1]
		total += uint64(piece.Weight * [...]int64{token.Plain: x, token.Absolute: max(x, -x), token.Square: x * x, token.Product: x * y}[piece.Form])
	}
	if sum.Width > ruler.SignedWidth || total>>sum.Width != 0 {
		t.Fatalf("the sum is %#x, with width %d", total, sum.Width)
	}
	return total
}

func (tb *table) scores(c *Curve) (scores []*Score) {
	for row := range tb.rows {
		var parts []sketch.Value
		for _, part := range c.Parts {
			parts = append(parts, sketch.Value{Class: token.Finite, Sum: tb.linear(part, row)})
		}
		scores = append(scores, c.Of(parts))
	}
	return scores
}

// shown returns a test without the fields that become shares.
func shown(test Test) Test {
	for _, piece := range test.Sum.Pieces {
		for i := range piece.Factors {
			piece.Factors[i].Offset = 0
		}
	}
	test.Sum.Offset = 0
	return Test{Sum: test.Sum, Drop: test.Drop}
}

// pieces draws a curve's shape from a seed, and its constants from the table's own generator.
func (tb *table) pieces(seed int) (pieces []Piece) {
	shape := newTable(seed, 0)
	for range 1 + shape.IntN(4) {
		piece := Piece{Form: token.Form(shape.IntN(4)), Weight: new(big.Rat).SetFloat64(pick(shape, 1, 1, -1, 3, 0.37, 1e6, 0))}
		for range piece.Form.Factors() {
			point := pick(tb, 0, 1, 2.5, -0.3, 700, -1e6, 3e12, 1e100)
			operand := shifted(pick(shape, tb.columns...), pick(shape, 1, 1, -1, 0.1), point)
			if shape.IntN(4) == 0 {
				operand.Terms = append(operand.Terms, shifted(pick(shape, tb.columns...), pick(shape, 2, -0.3), 0).Terms...)
			}
			piece.Operands = append(piece.Operands, operand)
		}
		pieces = append(pieces, piece)
	}
	return pieces
}

func TestEveryRowThatReachesThePivotPassesAndNoConstantShows(t *testing.T) {
	seeds, exact := 1500, 0
	if testing.Short() {
		seeds = 60
	}
	for seed := range seeds {
		tb := newTable(seed, 20)
		for range 3 {
			centre, spread, whole := pick(tb, 0, 5, -1e6), pick(tb, 0, 1e-3, 3, 200, 1e8), tb.IntN(2) == 0
			tb.add(pick(tb, cell.Integer, cell.Double), func() float64 {
				value := centre + spread*tb.NormFloat64()*pick(tb, 1, 1e-4)
				if whole {
					return math.Round(value)
				}
				return value
			})
		}
		descending := seed%2 == 0
		c, moved := New(tb.pieces(seed), descending), New(tb.pieces(seed), descending)
		scores := tb.scores(c)
		for _, fine := range []bool{false, true} {
			pivot := pick(tb, scores...)
			test := c.Test(pivot, fine)
			for row, s := range scores {
				sum, order := tb.servers(t, test.Sum, row), s.Compare(pivot)
				for i, ticks := range s.ticks {
					if order >= 0 && (ticks < test.Box[i][0] || ticks > test.Box[i][1]) {
						t.Fatalf("seed %d: row %d has ticks %v, outside %v", seed, row, s.ticks, test.Box)
					}
				}
				if order >= 0 && sum < test.Least || test.Exact && order >= 0 && (sum == test.Least) != (order == 0) {
					t.Fatalf("seed %d: row %d compares as %d, and has %d under %+v", seed, row, order, sum, test)
				}
			}
			if test.Exact {
				exact++
			}
			if a, b := shown(test), shown(moved.Test(nil, fine)); !reflect.DeepEqual(a, b) || !reflect.DeepEqual(c.Parts, moved.Parts) {
				t.Fatalf("seed %d: other constants turn\n%+v into\n%+v", seed, a, b)
			}
		}
	}
	if exact < seeds/20 {
		t.Errorf("only %d tests were exact", exact)
	}
}

func TestFewOtherRowsPass(t *testing.T) {
	const rows, rank = 4000, 8
	distance := func(form token.Form, point ...float64) func([]ruler.Column) []Piece {
		return func(columns []ruler.Column) (pieces []Piece) {
			for i, p := range point {
				pieces = append(pieces, Piece{Form: form, Weight: one, Operands: []ruler.Linear{shifted(columns[i], 1, p)}})
			}
			return pieces
		}
	}
	product := func(columns []ruler.Column) []Piece {
		return []Piece{{Form: token.Product, Weight: neg(one), Operands: []ruler.Linear{shifted(columns[0], 1, 0), shifted(columns[1], -1, -100)}}}
	}
	uniform := func(tb *table) float64 { return 20 * tb.Float64() } // rounding its range wastes almost 4 bits
	skewed := func(tb *table) float64 { return tb.NormFloat64() * pick(tb, 1, 1, 1, 1e3) }
	for name, c := range map[string]struct {
		value  func(*table) float64
		pieces func([]ruler.Column) []Piece
		fine   bool
	}{
		"near":              {uniform, distance(token.Square, 3, 4.5, 17), false},
		"far along an axis": {uniform, distance(token.Square, 1e15, 4.5, 17), false},
		"far and oblique":   {uniform, distance(token.Square, -1e9, 3e8, 1e5), false},
		"absolute":          {uniform, distance(token.Absolute, 3, 1e9), false},
		"product":           {uniform, product, false},
		"in a cluster":      {skewed, distance(token.Square, 0.1, -0.2, 0.3), true},
	} {
		tb := newTable(1, rows)
		for range 3 {
			tb.add(cell.Double, func() float64 { return c.value(tb) })
		}
		curve := New(c.pieces(tb.columns), false)
		scores := tb.scores(curve)
		slices.SortFunc(scores, (*Score).Compare)
		test, passed := curve.Test(scores[rows-rank], c.fine), 0
		for row := range rows {
			if tb.servers(t, test.Sum, row)>>test.Drop+1 >= test.Least>>test.Drop {
				passed++
			}
		}
		t.Logf("%s: %d rows pass, in %d bits less %d", name, passed, test.Sum.Width, test.Drop)
		if passed < rank || passed > 3*rank {
			t.Errorf("%s: %d rows pass a test that %d reach", name, passed, rank)
		}
	}
}
