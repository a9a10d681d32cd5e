package localjoin

import (
	"math/bits"
	"slices"

	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/sieve"
)

// none is the index of a sum that a table has no part in.
const none = -1

// A table is one of the token's, with what is asked of it.
type table struct {
	*token.Table
	index  int
	parent *table // nil for the root
	way    way

	query sieve.Query
	// keys has, for each key, the index of the table's part in the query's Keys.
	keys []int
	// The rest index the query's Extra, or the parent's: the table's part in each sum
	// of the join's filter, the two sides of each match, and the parent's side of a probe.
	tested       []int
	own, parents []int
	probe        int

	// absent stands for an optional table in a row that has none of it.
	absent sieve.Entry
}

// describe works out what is asked of each table.
func (p *Plan) describe(parts [][]*token.Key) {
	for i := range p.token.Tables {
		p.tables = append(p.tables, &table{Table: &p.token.Tables[i], index: i})
	}
	p.order = []*table{p.tables[p.token.Root()]}
	for at := 0; at < len(p.order); at++ {
		for _, t := range p.tables {
			if t.Parent == p.order[at].index && t.Parent != t.index {
				t.parent = p.order[at]
				p.order = append(p.order, t)
			}
		}
	}
	for _, t := range p.order {
		t.query.Filter.Steps = t.Filter.Steps
		for _, sum := range t.Filter.Sums {
			t.query.Filter.Sums = append(t.query.Filter.Sums, t.termsOf(sum, sum.Offset))
		}
		for _, part := range parts[t.index] {
			t.keys = append(t.keys, t.askKey(part))
		}
		for _, sum := range p.token.Filter.Sums {
			index := none
			if part := t.termsOf(sum, 0); part.Terms != nil {
				index = t.ask(part)
			}
			t.tested = append(t.tested, index)
		}
		for _, on := range t.On {
			t.own = append(t.own, t.ask(t.termsOf(on.Own, on.Own.Offset)))
			t.parents = append(t.parents, t.parent.ask(t.parent.termsOf(on.Parent, on.Parent.Offset)))
		}
	}
}

// termsOf returns a sum of the table's terms in another, for a token of that table alone.
func (t *table) termsOf(sum token.Sum, offset uint64) token.Sum {
	part := token.Sum{Offset: offset, Width: sum.Width}
	for _, term := range sum.Terms {
		if term.Table == t.index {
			term.Table = 0
			part.Terms = append(part.Terms, term)
		}
	}
	return part
}

// ask adds an extra sum to the table's query, and returns its index.
func (t *table) ask(sum token.Sum) int {
	t.query.Extra = append(t.query.Extra, sum)
	t.absent.Extra = append(t.absent.Extra, atNull(sum))
	return len(t.query.Extra) - 1
}

// askKey is ask for a key, which may be nil.
func (t *table) askKey(key *token.Key) int {
	if key == nil {
		return none
	}
	t.query.Keys = append(t.query.Keys, *key)
	t.absent.Keys = append(t.absent.Keys, atNull(key.Sum))
	return len(t.query.Keys) - 1
}

// atNull returns a sum's value where all its columns are NULL.
func atNull(sum token.Sum) sieve.Value {
	value := sieve.Value{Class: token.Finite, Sum: sum.Offset}
	for _, term := range sum.Terms {
		if term.Nulls != token.Filled {
			return sieve.Value{Class: token.Null}
		}
		value.Sum += term.Fill
	}
	value.Sum = cut(value.Sum, sum.Width)
	return value
}

// cut returns a number's low bits.
func cut(n uint64, width int) uint64 { return n & (1<<width - 1) }

// A probe looks for rows by one sum of all the matched columns. A row that only seems
// to match drops out in the join, which compares each column in full.

// probeWidth leaves a test of a hash one chance in a thousand of passing a wrong row.
func (t *table) probeWidth() int {
	enough := bits.Len(uint(t.Rows())) + 10
	if len(t.On) > 1 {
		return enough
	}
	return min(t.On[0].Own.Width, enough)
}

// probeSum returns the probe's sum on one side of a table's matches.
func (t *table) probeSum(side *table, of func(token.Match) token.Sum) token.Sum {
	const mixer = 0x5851f42d4c957f2d // any large odd number
	sum, weight := token.Sum{Width: t.probeWidth()}, int64(1)
	for _, on := range t.On {
		for _, term := range side.termsOf(of(on), 0).Terms {
			term.Weight *= weight
			sum.Terms = append(sum.Terms, term)
		}
		weight *= mixer
	}
	return sum
}

// addProbe asks the parent for its side of the probe.
func (t *table) addProbe() {
	if t.Unique && len(t.On) > 0 {
		t.probe = t.parent.ask(t.probeSum(t.parent, func(on token.Match) token.Sum { return on.Parent }))
	}
}

// probeFor returns the table's query, narrowed to the rows that some of its parent's
// refer to. It has that many tests, however few of them are needed.
func (t *table) probeFor(parents []sieve.Entry, tests int) sieve.Query {
	q := t.query
	own := t.probeSum(t, func(on token.Match) token.Sum { return on.Own })
	f := token.Filter{Sums: append(slices.Clone(q.Filter.Sums), own), Steps: slices.Clone(q.Filter.Steps)}
	for i := range tests {
		step := token.Step{Op: token.Equal, Operand: len(f.Sums) - 1}
		if i < len(parents) {
			wanted := parents[i].Extra[t.probe]
			step.Constant, step.Enable = wanted.Sum, wanted.Class == token.Finite
		}
		f.Steps = append(f.Steps, step)
	}
	f.Steps = append(f.Steps, token.Step{Op: token.Or, Operand: tests})
	if len(q.Filter.Steps) > 0 {
		f.Steps = append(f.Steps, token.Step{Op: token.And, Operand: 2})
	}
	q.Filter = f
	return q
}
