package join_test

import (
	"cmp"
	"errors"
	"reflect"
	"slices"
	"testing"

	"blindrank/internal/protocol/page"
	"blindrank/internal/protocol/token"
	"blindrank/internal/twoparty/join"
	"blindrank/internal/twoparty/mpc"
	rig "blindrank/internal/twoparty/twopartytest"
)

// A child is a table below the root, which is table 0.
type child struct {
	parent int
	unique bool // and then perhaps optional
}

var shapes = map[string][]child{
	"one table":          nil,
	"unique":             {{0, true}},
	"unique chain":       {{0, true}, {1, true}},
	"many":               {{0, false}},
	"many beside many":   {{0, false}, {0, false}},
	"many below many":    {{0, false}, {1, false}},
	"unique beside many": {{0, true}, {0, false}},
	"unique below many":  {{0, false}, {1, true}},
}

// randomJoin returns a token that counts, and the indexes of its tables.
func randomJoin(r *rig.Random, shape []child) (whole *token.Token, tables []int) {
	whole = &token.Token{Operation: token.Count, Tables: []token.Table{r.Table(3+r.IntN(6), r.IntN(5))}, MaxRows: 1 << 12}
	tables = []int{0}
	for i, c := range shape {
		r.Attach(whole, c.parent, c.unique)
		tables = append(tables, i+1)
	}
	if len(shape) > 0 {
		whole.Tables[0].Filter = r.Filter(rig.Pick(r, 0, 0, 0, 1), 0)
	}
	whole.Filter = r.Filter(rig.Pick(r, 0, 0, 1), tables...)
	return whole, tables
}

// A tally is a server's share of a join.
type tally struct {
	rows    int
	passing mpc.Bits
}

func count(v rig.View) (tally, error) {
	tables, err := v.Tables()
	if err != nil {
		return tally{}, err
	}
	result, passing, err := join.Rows(v.Party, v.Token, tables)
	if err != nil {
		return tally{}, err
	}
	return tally{result.Rows(), passing}, nil
}

func counted(got [2]tally) int { return len(rig.Lanes(got[0].passing, got[1].passing, got[0].rows)) }

// rank returns what the proxy learns from a token.Top, and what that cost. Each row's
// serial stands for its priority.
func rank(t testing.TB, servers *rig.Servers, d *rig.Data, whole *token.Token) ([][]join.Place, mpc.Cost) {
	t.Helper()
	type outcome struct {
		join.Answer
		token *token.Token
		cost  mpc.Cost
	}
	got := rig.Play(t, servers, d, whole, func(v rig.View) (outcome, error) {
		pages := func(table *token.Table, name token.Page, visit func(int, page.Page)) error {
			if name == token.Places {
				name = rig.PageOf(rig.Serial)
			}
			return v.Pages(table, name, visit)
		}
		answer, err := join.Rank(v.Party, v.Token, pages, v.Dead)
		return outcome{answer, v.Token, v.Party.Finish()}, err
	})
	if got[mpc.S2].Masked != nil {
		t.Error("S2 has an answer")
	}
	rows, err := join.Unmask(got[mpc.S2].token, got[mpc.S1].Masked)
	if err != nil {
		t.Fatal(err)
	}
	return rows, got[mpc.S1].cost
}

// first returns a token's first rows the slow way.
func first(d *rig.Data, whole *token.Token) (rows [][]join.Place) {
	place := func(tuple rig.Tuple, table int) join.Place {
		lane, present := tuple[table]
		if !present {
			return join.Place{Lane: join.NoMatch}
		}
		return join.Place{Lane: lane, Priority: uint32(d.Tables[table][lane].Values[rig.Serial].N)}
	}
	tuples := d.Answer(whole)
	slices.SortFunc(tuples, func(a, b rig.Tuple) int {
		order := d.Compare(whole.Keys, a, b)
		for table := range whole.Tables {
			x, y := place(a, table), place(b, table)
			order = cmp.Or(order, cmp.Compare(y.Priority, x.Priority), cmp.Compare(x.Lane, y.Lane))
		}
		return order
	})
	for _, tuple := range tuples[:min(whole.K, len(tuples))] {
		var row []join.Place
		for table := range whole.Tables {
			row = append(row, place(tuple, table))
		}
		rows = append(rows, row)
	}
	return rows
}

// scanned returns the size that the servers may learn: the root's, unless the
// join expands.
func scanned(d *rig.Data, whole *token.Token) int {
	for _, table := range whole.Tables[1:] {
		if !table.Unique {
			size := 16
			for size < len(d.Join(whole)) {
				size *= 2
			}
			return size
		}
	}
	return len(d.Tables[0])
}

func forEachShape(t *testing.T, seeds int, test func(*testing.T, *rig.Servers, *rig.Random, []child)) {
	servers := rig.Connect(t)
	if testing.Short() {
		seeds = seeds * 3 / 5
	}
	for name, shape := range shapes {
		t.Run(name, func(t *testing.T) {
			rig.Seeds(t, seeds, func(t *testing.T, r *rig.Random) { test(t, servers, r, shape) })
		})
	}
}

func TestCountMatchesNestedLoops(t *testing.T) {
	forEachShape(t, 25, func(t *testing.T, servers *rig.Servers, r *rig.Random, shape []child) {
		whole, _ := randomJoin(r, shape)
		got := rig.Play(t, servers, r.Data, whole, count)
		if total, want := counted(got), len(r.Answer(whole)); total != want {
			t.Errorf("counted %d, want %d", total, want)
		}
		if want := scanned(r.Data, whole); got[0].rows != want || got[1].rows != want {
			t.Errorf("the servers scanned %d and %d rows, want %d", got[0].rows, got[1].rows, want)
		}
	})
}

func TestRankMatchesNestedLoops(t *testing.T) {
	forEachShape(t, 25, func(t *testing.T, servers *rig.Servers, r *rig.Random, shape []child) {
		whole, tables := randomJoin(r, shape)
		whole.Operation = token.Top
		whole.K = rig.Pick(r, 1, 2, 2, 3, 16)
		whole.Keys = r.Keys(tables...)
		if r.IntN(3) == 0 {
			whole.Keys = nil
		}
		for i, table := range whole.Tables {
			for lane := range r.Tables[i] {
				if !table.Unique { // let priorities tie too
					r.Tables[i][lane].Values[rig.Serial].N = r.Int64N(3)
				}
			}
		}
		got, _ := rank(t, servers, r.Data, whole)
		if want := first(r.Data, whole); !reflect.DeepEqual(got, want) {
			t.Errorf("got %v, want %v", got, want)
		}
	})
}

// The paper's case: each of 10,000 rows matches one of 5,000, by no declared key.
func TestALargeJoinTakesFewFlights(t *testing.T) {
	if testing.Short() {
		t.Skip("joins 15,000 rows")
	}
	r := rig.NewRandom(0)
	r.Deleted, r.Spread = 0, 1000
	column := func(table, column int) token.Addend {
		return token.Addend{Table: table, Page: rig.PageOf(column), Weight: 1}
	}
	whole := &token.Token{Operation: token.Top, K: 16, MaxRows: 1 << 22, Tables: []token.Table{r.Table(10_000), r.Table(5_000)}}
	whole.Tables[1].On = []token.Match{{
		Own:    token.Sum{Width: 16, Terms: []token.Addend{column(1, rig.Serial)}},
		Parent: token.Sum{Width: 16, Terms: []token.Addend{column(0, rig.Foreign)}},
	}}
	whole.Keys = []token.Key{{Sum: token.Sum{Width: 16, Offset: 2000, Terms: []token.Addend{column(0, rig.Required), column(1, rig.Required)}}}}
	var want [][]join.Place
	for lane := range r.Tables[0] {
		partner := r.IntN(5_000)
		r.Tables[0][lane].Values[rig.Foreign] = rig.Value{N: int64(partner)}
		want = append(want, []join.Place{{Lane: lane, Priority: uint32(lane)}, {Lane: partner, Priority: uint32(partner)}})
	}
	tuple := func(row []join.Place) rig.Tuple { return rig.Tuple{0: row[0].Lane, 1: row[1].Lane} }
	slices.SortFunc(want, func(a, b []join.Place) int {
		return cmp.Or(r.Compare(whole.Keys, tuple(a), tuple(b)), b[0].Lane-a[0].Lane)
	})

	got, cost := rank(t, rig.Connect(t), r.Data, whole)
	if !reflect.DeepEqual(got, want[:whole.K]) {
		t.Errorf("got %v, want %v", got, want[:whole.K])
	}
	t.Logf("%+v", cost)
	if cost.Rounds > 400 {
		t.Errorf("the join took %d flights", cost.Rounds)
	}
}

func TestUnmaskRefusesNonsense(t *testing.T) {
	forS2 := &token.Token{K: 1, Tables: []token.Table{{Runs: []token.Run{{Rows: 2}}}}}
	for _, words := range [][]uint64{{1, 1}, {1, 0, 0}, {1, 3, 0}, {1, 1, 0, 1, 1, 0}} {
		masked := forS2.Pads(len(words))
		for i, word := range words {
			masked[i] += word
		}
		if rows, err := join.Unmask(forS2, masked); err == nil {
			t.Errorf("%v gave %v", words, rows)
		}
	}
}

// crossJoin returns a token that counts all combinations of rows of these tables.
func crossJoin(r *rig.Random, sizes ...int) *token.Token {
	r.Deleted = 0
	whole := &token.Token{Operation: token.Count}
	for _, size := range sizes {
		whole.Tables = append(whole.Tables, r.Table(size))
	}
	return whole
}

func TestResultsMultiplyDownAChain(t *testing.T) {
	r := rig.NewRandom(0)
	whole := crossJoin(r, 3, 4, 5)
	whole.Tables[2].Parent = 1
	whole.MaxRows = 64
	got := rig.Play(t, rig.Connect(t), r.Data, whole, count)
	if total := counted(got); total != 60 || got[0].rows != 64 {
		t.Errorf("counted %d in %d rows, want 60 in 64", total, got[0].rows)
	}
}

func TestThePaddedSizeIsLimited(t *testing.T) {
	servers := rig.Connect(t)
	for _, c := range []struct {
		sizes   []int
		maxRows int
		refused bool
	}{
		{[]int{8, 8}, 64, false},
		{[]int{8, 8}, 63, true},
		{[]int{5, 13}, 127, true},
		{[]int{5, 0}, 16, false},
		// The size is 2^32, which would be 0 if it wrapped and did not saturate.
		{[]int{1, 256, 256, 256, 256}, 1 << 20, true},
	} {
		r := rig.NewRandom(0)
		whole := crossJoin(r, c.sizes...)
		whole.MaxRows = c.maxRows
		errs := rig.Play(t, servers, r.Data, whole, func(v rig.View) (error, error) {
			_, err := count(v)
			return err, v.Party.Err()
		})
		for _, err := range errs {
			if c.refused && !errors.Is(err, join.ErrTooLarge) || !c.refused && err != nil {
				t.Errorf("%+v: got %v", c, err)
			}
		}
	}
}
