package sieve

import (
	"math/big"
	"slices"
	"testing"

	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/cell"
	"blindrank/internal/trusted/rational"
	"blindrank/internal/trusted/ruler"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/score"
	rig "blindrank/internal/twoparty/twopartytest"
)

// operand returns one of a table's columns less a constant.
func operand(r *rig.Random, column int, point *big.Rat) ruler.Linear {
	c := ruler.Column{Cells: cell.Type{Kind: cell.Integer}, Stats: cell.NewStats(), Nullable: column != rig.Required}
	c.Page = func(bool) token.Addend { return token.Addend{Page: rig.PageOf(column)} }
	c.Stats.Order = schema.Range{Min: -r.Spread, Max: r.Spread}
	if column == rig.Float {
		c.Cells.Kind = cell.Double
		c.Stats.Order = c.Cells.Cells() // so it may hold NaN and the infinities
		c.Stats.High = new(big.Int).Lsh(big.NewInt(r.Spread), rig.FloatShift)
		c.Stats.Low, c.Stats.Grain = new(big.Int).Neg(c.Stats.High), new(big.Int).Lsh(big.NewInt(1), rig.FloatShift)
	}
	return ruler.Linear{Constant: new(big.Rat).Neg(point), Terms: []ruler.Term{{Column: c, Weight: rational.One, Rising: true}}}
}

func addCurve(q *Query, ascending, nullsFirst bool, pieces ...score.Piece) {
	curve := score.New(pieces, !ascending)
	q.Curves = append(append(q.Curves, make([]*score.Curve, len(q.Keys)-len(q.Curves))...), curve)
	q.Keys = append(q.Keys, token.Key{Sum: curve.Test(nil, true).Sum, Ascending: ascending, NullsFirst: nullsFirst})
}

func TestBestByACurveIsTheStartOfTheWholeOrder(t *testing.T) {
	link := rig.Connect(t)
	rig.Seeds(t, 100, func(t *testing.T, r *rig.Random) {
		q, _ := queryOf(t, link, r, r.Table(rig.Pick(r, 30, 300, 300, 300, 300, 8000)))
		q.Filter, q.K = r.Filter(r.IntN(2), 0), rig.Pick(r, 1, 16)
		if r.IntN(4) == 0 {
			q.Keys = r.Keys(0)
		}
		var pieces []score.Piece
		for range 1 + r.IntN(2) {
			weight := rig.Pick[int64](r, 1, 1, -3)
			piece := score.Piece{Form: token.Form(r.IntN(4)), Weight: big.NewRat(weight, 1), Rising: weight > 0, Falling: weight < 0}
			for range piece.Form.Factors() {
				point := big.NewRat(rig.Pick[int64](r, 0, 10, -5, 23, 1e12), 10)
				piece.Operands = append(piece.Operands, operand(r, rig.Pick(r, rig.Required, rig.Optional, rig.Float), point))
			}
			pieces = append(pieces, piece)
		}
		addCurve(&q, r.IntN(2) == 0, r.IntN(2) == 0, pieces...)
		if r.IntN(2) == 0 {
			q.Keys = append(q.Keys, r.Keys(0)...)
		}
		all, err := All(t.Context(), q)
		if err != nil {
			t.Fatal(err)
		}
		best, err := Best(t.Context(), q)
		if got, want := lanesOf(best.Entries), lanesOf(all.Entries[:min(q.K, len(all.Entries))]); err != nil || !slices.Equal(got, want) {
			t.Errorf("got %v, %v, want %v", got, err, want)
		}
	})
}

func TestTiesInACurveFallByPriorityInOnePass(t *testing.T) {
	link, r := rig.Connect(t), rig.NewRandom(1)
	r.Spread = 2
	table := r.Table(2000)
	for name, c := range map[string]struct {
		column                       int
		point                        *big.Rat
		ascending, nullsFirst, noNaN bool
	}{
		"on both sides of the point": {rig.Required, big.NewRat(1, 2), true, false, false},
		"at a point between ticks":   {rig.Required, big.NewRat(1, 3), true, false, false},
		"at a far point":             {rig.Required, big.NewRat(1e15, 1), true, false, false},
		"of whole floats":            {rig.Float, rational.Zero, true, false, false},
		"of NULLs":                   {rig.Optional, rational.Zero, true, true, false},
		"of infinities":              {rig.Float, rational.Zero, false, false, true},
		"of NaNs":                    {rig.Float, rational.Zero, false, false, false},
	} {
		q, _ := queryOf(t, link, r, table)
		q.K, q.Budget = 4, 1000
		addCurve(&q, c.ascending, c.nullsFirst, score.Piece{Form: token.Square, Weight: rational.One, Rising: true, Operands: []ruler.Linear{operand(r, c.column, c.point)}})
		if c.noNaN {
			sum := token.Sum{Terms: []token.Addend{{Page: rig.PageOf(rig.Float), Rising: true}}, Width: 1}
			q.Filter = token.Filter{Sums: []token.Sum{sum}, Steps: []token.Step{{Op: token.InClass, Classes: ^token.NaN}}}
		}
		s := &search{Query: q}
		all, err := All(t.Context(), q)
		if err != nil {
			t.Fatal(err)
		}
		// The sketch has room for few more rows than reach the pivot.
		found, err := s.pass(t.Context(), s.runs(nil), s.pivotAt(all.Entries, q.K), q.K, 1)
		if got, want := lanesOf(found), lanesOf(all.Entries[:q.K]); err != nil || !slices.Equal(got, want) {
			t.Errorf("ties %s: got %v, %v, want %v", name, got, err, want)
		}
	}
}
