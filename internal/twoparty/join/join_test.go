package join_test

import (
	"errors"
	"testing"

	"blindrank/internal/protocol/token"
	"blindrank/internal/twoparty/join"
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

func count(v rig.View) (join.Tally, error) {
	tables, err := v.Tables()
	if err != nil {
		return join.Tally{}, err
	}
	return join.Count(v.Party, v.Token, tables)
}

func top(v rig.View) (join.Selection, error) {
	tables, err := v.Tables()
	if err != nil {
		return join.Selection{}, err
	}
	return join.Top(v.Party, v.Token, tables)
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
	for name, shape := range shapes {
		t.Run(name, func(t *testing.T) {
			servers := rig.Connect(t)
			rig.Seeds(t, seeds, func(t *testing.T, r *rig.Random) { test(t, servers, r, shape) })
		})
	}
}

func TestCountMatchesNestedLoops(t *testing.T) {
	forEachShape(t, 25, func(t *testing.T, servers *rig.Servers, r *rig.Random, shape []child) {
		whole, _ := randomJoin(r, shape)
		got := rig.Play(t, servers, r.Data, whole, count)
		if total, want := int(got[0].Share+got[1].Share), len(r.Answer(whole)); total != want {
			t.Errorf("counted %d, want %d", total, want)
		}
		if want := scanned(r.Data, whole); got[0].Rows != want || got[1].Rows != want {
			t.Errorf("the servers scanned %d and %d rows, want %d", got[0].Rows, got[1].Rows, want)
		}
	})
}

func TestTopMatchesNestedLoops(t *testing.T) {
	forEachShape(t, 25, func(t *testing.T, servers *rig.Servers, r *rig.Random, shape []child) {
		whole, tables := randomJoin(r, shape)
		whole.Operation = token.Top
		whole.K = rig.Pick(r, 1, 2, 2, 3, 16)
		whole.Keys = r.Keys(tables...)
		got := rig.Play(t, servers, r.Data, whole, top)
		var chosen [][]int
		for i, rows := range r.Tables {
			chosen = append(chosen, rig.Lanes(got[0].Chosen[i], got[1].Chosen[i], len(rows)))
		}
		r.CheckPadded(t, whole.K, chosen)
		r.CheckTop(t, whole, chosen)
	})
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
	if total := got[0].Share + got[1].Share; total != 60 || got[0].Rows != 64 {
		t.Errorf("counted %d in %d rows, want 60 in 64", total, got[0].Rows)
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
