package scan_test

import (
	"slices"
	"testing"

	"blindrank/internal/protocol/token"
	"blindrank/internal/twoparty/mpc"
	"blindrank/internal/twoparty/scan"
	rig "blindrank/internal/twoparty/twopartytest"
)

// oneTable returns a token over runs that start and end anywhere in a word.
func oneTable(r *rig.Random) *token.Token {
	table := r.Table(r.IntN(70), rig.Pick(r, 0, 1, 64), r.IntN(70))
	return &token.Token{Operation: token.Top, Tables: []token.Table{table}, K: rig.Pick(r, 1, 2, 5, 16, 40, 200)}
}

func open(v rig.View) (*scan.Table, error) {
	return scan.Open(v.Party, &v.Token.Tables[0], v.Pages, v.Dead[0])
}

// scoreOf puts two shares of one row's sum together.
func scoreOf(shares [2]*scan.Sum, lane int) rig.Score {
	set := func(first, second mpc.Bits) bool { return first != nil && first.At(lane) != second.At(lane) }
	plus, minus := set(shares[0].Plus, shares[1].Plus), set(shares[0].Minus, shares[1].Minus)
	switch {
	case set(shares[0].Null, shares[1].Null):
		return rig.Score{Kind: rig.Null}
	case plus && minus:
		return rig.Score{Kind: rig.NaN}
	case plus:
		return rig.Score{Kind: rig.PlusInfinity}
	case minus:
		return rig.Score{Kind: rig.MinusInfinity}
	}
	return rig.Score{N: shares[0].Shares[lane] + shares[1].Shares[lane]}
}

func TestSumsMatchPlaintext(t *testing.T) {
	servers := rig.Connect(t)
	rig.Seeds(t, 150, func(t *testing.T, r *rig.Random) {
		whole := oneTable(r)
		whole.Keys = r.Keys(0)
		shares := rig.Play(t, servers, r.Data, whole, func(v rig.View) (*scan.Sum, error) {
			table, err := open(v)
			if err != nil {
				return nil, err
			}
			return table.Sum(v.Token.Keys[0].Sum)
		})
		for lane := range r.Tables[0] {
			if got, want := scoreOf(shares, lane), r.Data.Sum(whole.Keys[0].Sum, rig.Tuple{0: lane}); got != want {
				t.Fatalf("lane %d has %+v, want %+v", lane, got, want)
			}
		}
	})
}

func TestFiltersMatchPlaintext(t *testing.T) {
	servers := rig.Connect(t)
	rig.Seeds(t, 300, func(t *testing.T, r *rig.Random) {
		whole := oneTable(r)
		whole.Filter = r.Filter(rig.Pick(r, 0, 1, 1, 1, 2, 3), 0)
		shares := rig.Play(t, servers, r.Data, whole, func(v rig.View) (mpc.Bits, error) {
			table, err := open(v)
			if err != nil {
				return nil, err
			}
			return table.Passing(v.Token.Filter)
		})
		var want []int
		for lane := range r.Tables[0] {
			if r.Passes(whole.Filter, rig.Tuple{0: lane}) {
				want = append(want, lane)
			}
		}
		// A count reads whole words, so the lanes past the last row must be clear.
		if got := rig.Lanes(shares[0], shares[1], 64*len(shares[0])); !slices.Equal(got, want) {
			t.Fatalf("%+v passes %v, want %v", whole.Filter.Steps, got, want)
		}
	})
}

func topK(v rig.View) (mpc.Bits, error) {
	table, err := open(v)
	if err != nil {
		return nil, err
	}
	passing, err := table.Passing(v.Token.Filter)
	if err != nil {
		return nil, err
	}
	return table.TopK(v.Token.K, passing, v.Token.Keys)
}

func TestTopKMatchesSorting(t *testing.T) {
	servers := rig.Connect(t)
	rig.Seeds(t, 200, func(t *testing.T, r *rig.Random) {
		whole := oneTable(r)
		whole.Keys = r.Keys(0)
		whole.Filter = r.Filter(rig.Pick(r, 0, 0, 1), 0)
		shares := rig.Play(t, servers, r.Data, whole, topK)
		winners := [][]int{rig.Lanes(shares[0], shares[1], len(r.Tables[0]))}
		r.CheckPadded(t, whole.K, winners)
		r.CheckTop(t, whole, winners)
	})
}

// The table has two rows of each kind, and each k cuts it in another place. The shares
// of a sum that is not finite hold its other term, but only the next key may order it.
func TestEveryKindHasItsPlace(t *testing.T) {
	kinds := []rig.Kind{rig.Null, rig.Finite, rig.PlusInfinity, rig.NaN, rig.MinusInfinity}
	rows := 2 * len(kinds)
	servers, r := rig.Connect(t), rig.NewRandom(0)
	r.Deleted = 0
	whole := &token.Token{Operation: token.Top, Tables: []token.Table{r.Table(rows)}}
	for lane := range rows {
		r.Tables[0][lane].Values[rig.Float] = rig.Value{Kind: kinds[lane%len(kinds)]}
	}
	float := token.Addend{Page: rig.PageOf(rig.Float), Weight: 1, Shift: rig.FloatShift, Nulls: token.Nullable, Rising: true}
	serial := token.Addend{Page: rig.PageOf(rig.Serial), Weight: 1}
	reversed := token.Addend{Page: rig.PageOf(rig.Serial), Weight: -1}
	next := token.Key{Sum: token.Sum{Terms: []token.Addend{reversed}, Offset: uint64(rows), Width: 8}}
	for _, key := range []token.Key{{}, {NullsFirst: true}, {Ascending: true}, {NullsFirst: true, Ascending: true}} {
		key.Sum = token.Sum{Terms: []token.Addend{float, serial}, Width: 8}
		whole.Keys = []token.Key{key, next}
		for whole.K = 1; whole.K < rows; whole.K++ {
			shares := rig.Play(t, servers, r.Data, whole, topK)
			r.CheckTop(t, whole, [][]int{rig.Lanes(shares[0], shares[1], rows)})
		}
	}
}

func TestCostDoesNotDependOnTheRows(t *testing.T) {
	servers, shape := rig.Connect(t), rig.NewRandom(0)
	shape.Spread = 1000 // so that the sums have room for any table's values
	whole := &token.Token{Operation: token.Top, K: 16, Keys: shape.Keys(0), Filter: shape.Filter(2, 0)}
	costs := map[mpc.Cost]bool{}
	for seed := range 5 {
		r := rig.NewRandom(seed)
		whole.Tables = []token.Table{r.Table(50, 30)}
		for _, cost := range rig.Play(t, servers, r.Data, whole, func(v rig.View) (mpc.Cost, error) {
			_, err := topK(v)
			return v.Party.Finish(), err
		}) {
			costs[cost] = true
		}
	}
	if len(costs) != 1 {
		t.Errorf("one token had the costs %+v", costs)
	}
}
