package localjoin

import (
	"cmp"
	"reflect"
	"slices"
	"testing"

	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/sieve"
	"blindrank/internal/twoparty/join"
	rig "blindrank/internal/twoparty/twopartytest"
)

// A trial is a random join, with what was asked of its tables.
type trial struct {
	*rig.Random
	whole *token.Token
	parts [][]*token.Key
	asked []sieve.Query
}

// newTrial makes a root of some size, and one or two tables below it.
func newTrial(r *rig.Random) *trial {
	whole := &token.Token{Operation: token.Top, K: rig.Pick(r, 1, 2, 5), Tables: []token.Table{r.Table(rig.Pick(r, 3, 30, 60), r.IntN(9))}}
	whole.Tables[0].Filter = r.Filter(rig.Pick(r, 0, 0, 1), 0)
	tables := []int{0}
	for range 1 + r.IntN(2) {
		parent := rig.Pick(r, tables...)
		below := whole.Tables[parent].Unique
		r.Attach(whole, parent, below || r.IntN(3) > 0)
		tables = append(tables, len(tables))
		if whole.Tables[parent].Optional { // as in any SQL join
			whole.Tables[len(tables)-1].Optional = true
		}
	}
	whole.Filter = r.Filter(rig.Pick(r, 0, 0, 1), tables...)
	for range r.IntN(3) {
		whole.Keys = append(whole.Keys, r.Keys(rig.Pick(r, tables, tables, []int{0}, tables[1:2])...)[0])
	}

	c := &trial{Random: r, whole: whole, parts: make([][]*token.Key, len(tables))}
	const room = 1 << 20 // for a part to be negative
	for i := range whole.Keys {
		key := &whole.Keys[i]
		key.Width, key.Offset = 32, 0
		for j := range key.Terms {
			term := &key.Terms[j]
			term.Nulls = cmp.Or(term.Nulls, token.Nullable)
		}
		for _, index := range tables {
			part := *key
			part.Sum = (&table{index: index}).termsOf(key.Sum, room)
			c.parts[index] = append(c.parts[index], nil)
			if part.Terms != nil {
				c.parts[index][i] = &part
				key.Offset += room
			}
		}
	}
	return c
}

// priority has many ties.
func priority(lane int) uint32 { return uint32(lane * 5 % 7) }

var classes = map[rig.Kind]token.Class{
	rig.Finite: token.Finite, rig.Null: token.Null, rig.NaN: token.NaN, rig.PlusInfinity: token.PlusInfinity, rig.MinusInfinity: token.MinusInfinity,
}

// read is a Reader that works in the clear.
func (c *trial) read(table int, q sieve.Query) (entries []sieve.Entry, err error) {
	c.asked = append(c.asked, q)
	alone := &rig.Data{Tables: c.Tables[table : table+1]}
	value := func(sum token.Sum, lane int) sieve.Value {
		score := alone.Sum(sum, rig.Tuple{0: lane})
		return sieve.Value{Class: classes[score.Kind], Sum: cut(score.N, sum.Width)}
	}
	for lane, row := range c.Tables[table] {
		var tested []sieve.Value
		for _, sum := range q.Filter.Sums {
			tested = append(tested, value(sum, lane))
		}
		if row.Dead || !sieve.Passes(q.Filter, tested) {
			continue
		}
		e := sieve.Entry{Lane: lane, Priority: priority(lane)}
		for _, key := range q.Keys {
			e.Keys = append(e.Keys, value(key.Sum, lane))
		}
		for _, sum := range q.Extra {
			e.Extra = append(e.Extra, value(sum, lane))
		}
		entries = append(entries, e)
	}
	slices.SortFunc(entries, func(a, b sieve.Entry) int {
		return cmp.Or(alone.Compare(q.Keys, rig.Tuple{0: a.Lane}, rig.Tuple{0: b.Lane}), join.ComparePlaces(placeOf(&a), placeOf(&b)))
	})
	if q.K > 0 {
		entries = entries[:min(q.K, len(entries))]
	}
	return entries, nil
}

// want returns the join's first rows by nested loops.
func (c *trial) want() (rows [][]join.Place) {
	places := func(tuple rig.Tuple) (row []join.Place) {
		for table := range c.Tables {
			place := join.Place{Lane: join.NoMatch}
			if lane, present := tuple[table]; present {
				place = join.Place{Lane: lane, Priority: priority(lane)}
			}
			row = append(row, place)
		}
		return row
	}
	tuples := c.Answer(c.whole)
	slices.SortFunc(tuples, func(a, b rig.Tuple) int {
		return cmp.Or(c.Compare(c.whole.Keys, a, b), slices.CompareFunc(places(a), places(b), join.ComparePlaces))
	})
	for _, tuple := range tuples[:min(c.whole.K, len(tuples))] {
		rows = append(rows, places(tuple))
	}
	return rows
}

func TestSettledRowsMatchNestedLoops(t *testing.T) {
	seen := map[string]int{}
	for seed := range rig.Cases(20_000) {
		c := newTrial(rig.NewRandom(seed))
		p := New(Request{Token: c.whole, Parts: c.parts, Budget: rig.Pick(c.Random, 0, 15, 30, 60, 1000)})
		if p == nil {
			seen["not planned"]++
			continue
		}
		if p.leader != nil { // stop short of the whole table, so that the bounds decide
			p.passes = []int{1 + c.IntN(6), 4 + c.IntN(20)}
		}
		got, err := p.Rank(c.read)
		if want := c.want(); err != nil || got.Settled && !reflect.DeepEqual(got.Rows, want) {
			t.Fatalf("seed %d: got %v, %v; want %v", seed, got.Rows, err, want)
		}
		switch {
		case !got.Settled && p.leader == nil:
			t.Fatalf("seed %d: a plan with no leader did not settle", seed)
		case !got.Settled:
			seen["not settled"]++
		case p.probes():
			seen["probed"]++
		case p.leader == nil:
			seen["all whole"]++
		case p.leader.parent != nil:
			seen["led from below"]++
		case len(c.whole.Keys) > 0 && p.othersMatter():
			seen["led by the root"]++
		}
	}
	if len(seen) != 6 {
		t.Errorf("the cases were only %v", seen)
	}
}

// shape returns what the servers see of a query.
func shape(q sieve.Query) sieve.Query {
	q.Filter.Steps = slices.Clone(q.Filter.Steps)
	for i, step := range q.Filter.Steps {
		q.Filter.Steps[i] = token.Step{Op: step.Op, Operand: step.Operand}
	}
	return q
}

func TestOnlyTheNumberOfPassesDependsOnTheRows(t *testing.T) {
	for seed := range rig.Cases(2000) {
		c := newTrial(rig.NewRandom(seed))
		request := Request{Token: c.whole, Parts: c.parts, Budget: rig.Pick(c.Random, 0, 30)}
		if New(request) == nil {
			continue
		}
		var asked [2][]sieve.Query
		for i := range asked {
			c.asked = nil
			if _, err := New(request).Rank(c.read); err != nil {
				t.Fatal(err)
			}
			asked[i] = c.asked
			for _, rows := range c.Tables {
				for lane := range rows {
					rows[lane].Dead = c.IntN(2) == 0
				}
			}
		}
		for i := range min(len(asked[0]), len(asked[1])) {
			if a, b := shape(asked[0][i]), shape(asked[1][i]); !reflect.DeepEqual(a, b) {
				t.Fatalf("seed %d: query %d was %+v, and then %+v", seed, i, a, b)
			}
		}
	}
}
