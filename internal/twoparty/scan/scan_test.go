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

func passingAlive(v rig.View) (mpc.Bits, error) {
	table, err := open(v)
	if err != nil {
		return nil, err
	}
	return table.PassingAlive(v.Token.Filter)
}

// Over a thousand rows, scalars multiply planes by a gate of their own.
func TestDeletedRowsDoNotPass(t *testing.T) {
	servers := rig.Connect(t)
	rig.Seeds(t, 300, func(t *testing.T, r *rig.Random) {
		whole := &token.Token{Operation: token.Count, Tables: []token.Table{r.Table(rig.Pick(r, 0, 90, 1100))}}
		whole.Filter = r.Filter(r.IntN(6), 0)
		shares := rig.Play(t, servers, r.Data, whole, passingAlive)
		var want []int
		for lane, row := range r.Tables[0] {
			if !row.Dead && r.Passes(whole.Filter, rig.Tuple{0: lane}) {
				want = append(want, lane)
			}
		}
		if got := rig.Lanes(shares[0], shares[1], 64*len(shares[0])); !slices.Equal(got, want) {
			t.Fatalf("%+v passes %v, want %v", whole.Filter.Steps, got, want)
		}
	})
}

// The sums lie at both ends of their width and across its middle, and so do the constants.
func TestComparisonsOfEveryWidthAndDrop(t *testing.T) {
	servers, r := rig.Connect(t), rig.NewRandom(0)
	r.Deleted = 0
	whole := &token.Token{Operation: token.Count, Tables: []token.Table{r.Table(100)}}
	term := token.Addend{Page: rig.PageOf(rig.Required), Weight: 1}
	for trial := range rig.Cases(64 * 20) {
		width := 1 + trial%64
		top := ^uint64(0) >> (64 - width)
		some := func() uint64 { return (rig.Pick(r, 0, top/2, r.Uint64()) + r.Uint64N(7) - 3) & top }
		for lane := range r.Tables[0] {
			r.Tables[0][lane].Values[rig.Required].N = int64(some())
		}
		step := token.Step{Op: rig.Pick(r, token.AtLeast, token.AtLeast, token.Equal), Enable: true}
		if step.Op == token.AtLeast {
			step.Drop = rig.Pick(r, 0, width-1, r.IntN(width))
		}
		step.Constant = some() >> step.Drop
		step.Top = step.Constant>>(63-step.Drop) == 1
		whole.Filter = token.Filter{Sums: []token.Sum{{Terms: []token.Addend{term}, Width: width}}, Steps: []token.Step{step}}
		shares := rig.Play(t, servers, r.Data, whole, passingAlive)
		for lane, row := range r.Tables[0] {
			got, kept := shares[0].At(lane) != shares[1].At(lane), uint64(row.Values[rig.Required].N)>>step.Drop
			ifOneLess := kept > step.Constant || width == 64 && kept == 0
			if got != r.Passes(whole.Filter, rig.Tuple{0: lane}) && (step.Drop == 0 || got != ifOneLess) {
				t.Fatalf("width %d: %+v gives %v for %d", width, step, got, kept)
			}
		}
	}
}

func TestCostDoesNotDependOnTheRows(t *testing.T) {
	servers, shape := rig.Connect(t), rig.NewRandom(0)
	shape.Spread = 1000 // so that the sums have room for any table's values
	whole := &token.Token{Operation: token.Count, Filter: shape.Filter(4, 0)}
	costs := map[mpc.Cost]bool{}
	for seed := range 5 {
		r := rig.NewRandom(seed)
		whole.Tables = []token.Table{r.Table(50, 30)}
		for _, cost := range rig.Play(t, servers, r.Data, whole, func(v rig.View) (mpc.Cost, error) {
			_, err := passingAlive(v)
			return v.Party.Finish(), err
		}) {
			costs[cost] = true
		}
	}
	if len(costs) != 1 {
		t.Errorf("one token had the costs %+v", costs)
	}
}
