package twopartytest

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"blindrank/internal/protocol/token"
)

// Cases returns how many cases to try: all, or a fifth under -short.
func Cases(all int) int {
	if testing.Short() {
		return (all + 4) / 5
	}
	return all
}

// Seeds runs a subtest for each of [Cases] seeds, until one fails. A seed fixes
// the tables and tokens, but not the parties' own randomness.
func Seeds(t *testing.T, all int, test func(*testing.T, *Random)) {
	t.Helper()
	for seed := range Cases(all) {
		passed := t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) { test(t, NewRandom(seed)) })
		if !passed {
			t.FailNow() // the link may be closed
		}
	}
}

// Random makes tables, and the parts of a token over them.
type Random struct {
	*rand.Rand
	*Data
	// Spread bounds the values' magnitude. A small one makes ties.
	Spread int64
	// Deleted is the chance that a row is.
	Deleted float64
}

// NewRandom starts with no tables.
func NewRandom(seed int) *Random {
	r := &Random{
		Rand: rand.New(rand.NewPCG(uint64(seed), 1)),
		Data: &Data{rows: map[token.ID][]Row{}},
	}
	r.Spread = Pick[int64](r, 1, 3, 10, 1000)
	r.Deleted = Pick(r, 0, 0, 0.1, 0.4)
	return r
}

// Pick returns one of the options.
func Pick[T any](r *Random, options ...T) T { return options[r.IntN(len(options))] }

func (r *Random) chance(p float64) bool { return r.Float64() < p }

func (r *Random) number() int64 { return r.Int64N(2*r.Spread+1) - r.Spread }

func (r *Random) orNull(v Value) Value {
	if r.chance(0.15) {
		return Value{Kind: Null}
	}
	return v
}

// Table adds a table with runs of these sizes. Its rows may be edited in Tables.
func (r *Random) Table(runs ...int) (table token.Table) {
	var rows []Row
	for _, size := range runs {
		for range size {
			rows = append(rows, r.row(len(rows)))
		}
	}
	rest := rows
	for _, size := range runs {
		table.Runs = append(table.Runs, r.newRun(rest[:size]))
		rest = rest[size:]
	}
	r.Tables = append(r.Tables, rows)
	return table
}

func (r *Random) row(lane int) Row {
	float := Value{Kind: Pick(r, Finite, Finite, Finite, Finite, MinusInfinity, PlusInfinity, NaN)}
	if float.Kind == Finite {
		float.N = r.number()
	}
	return Row{Dead: r.chance(r.Deleted), Values: [columns]Value{
		Serial:   {N: int64(lane)},
		Required: {N: r.number()},
		Optional: r.orNull(Value{N: r.number()}),
		Foreign:  r.orNull(Value{N: r.Int64N(5)}),
		Float:    r.orNull(float),
	}}
}

const maxTerms, maxWeight = 3, 3

// emptySum returns a sum with room for maxTerms terms. Its values lie at the bottom
// of its width, at the top, or on both sides of the top bit.
func (r *Random) emptySum() token.Sum {
	room := uint64(maxTerms * maxWeight * r.Spread)
	width := Pick(r, 8, 16, 24, 64)
	if 2*room >= 1<<8 {
		width = max(width, 16)
	}
	top := ^uint64(0) >> (64 - width)
	return token.Sum{Width: width, Offset: Pick(r, room, top/2+1, top-room)}
}

// Sum returns a sum over some columns of some tables.
func (r *Random) Sum(tables []int, from ...int) token.Sum {
	sum := r.emptySum()
	for range 1 + r.IntN(maxTerms) {
		column := Pick(r, from...)
		term := token.Addend{Table: Pick(r, tables...), Page: PageOf(column), Weight: Pick[int64](r, 1, 1, -1, 2, -maxWeight)}
		if column != Required || len(tables) > 1 { // a join's optional tables give NULLs
			term.Nulls = Pick(r, token.Nullable, token.Nullable, token.Filled)
			term.Fill = uint64(r.number())
		}
		if column == Float {
			term.Shift = FloatShift
			term.Rising, term.Falling = term.Weight > 0, term.Weight < 0
		}
		sum.Terms = append(sum.Terms, term)
	}
	return sum
}

// Keys returns one or two keys.
func (r *Random) Keys(tables ...int) (keys []token.Key) {
	for range 1 + r.IntN(2) {
		sum := r.Sum(tables, Required, Optional, Float)
		keys = append(keys, token.Key{Sum: sum, NullsFirst: r.chance(0.5), Ascending: r.chance(0.5)})
	}
	return keys
}

// Filter returns a formula of at most that depth, or at depth 0 one with no steps.
func (r *Random) Filter(depth int, tables ...int) (filter token.Filter) {
	if depth > 0 {
		filter.Sums = []token.Sum{r.Sum(tables, Required, Optional), r.Sum(tables, Required, Optional), r.Sum(tables, Required, Optional, Float)}
		filter.Steps = r.formula(filter.Sums, depth)
	}
	return filter
}

func (r *Random) formula(sums []token.Sum, depth int) (steps []token.Step) {
	if depth == 1 {
		step := token.Step{
			Op:      Pick(r, token.AtLeast, token.AtLeast, token.AtLeast, token.AtLeast, token.Equal, token.IsNull, token.Constant, token.InClass),
			Operand: r.IntN(len(sums) - 1), Enable: r.chance(0.9), Flip: r.chance(0.5),
		}
		if step.Op == token.InClass { // only it may read the last sum, which need not be finite
			step.Operand, step.Classes = r.IntN(len(sums)), token.Class(r.IntN(32))
		}
		step.Constant = sums[step.Operand].Offset + uint64(r.number())
		step.Top = step.Constant>>63 == 1
		return []token.Step{step}
	}
	step := token.Step{Op: Pick(r, token.And, token.Or, token.Not), Operand: 1}
	if step.Op != token.Not {
		step.Operand += r.IntN(3)
	}
	for range step.Operand {
		steps = append(steps, r.formula(sums, 1+r.IntN(depth-1))...)
	}
	return append(steps, step)
}

// Attach adds a small table to a token, below parent. A unique one matches its
// serial with the parent's foreign key, and may be optional. Any other matches
// foreign keys, or at times every row.
func (r *Random) Attach(t *token.Token, parent int, unique bool) {
	index := len(t.Tables)
	table := r.Table(2+r.IntN(4), r.IntN(5))
	table.Parent = parent
	table.Unique = unique
	table.Optional = unique && r.chance(0.5)
	table.Filter = r.Filter(Pick(r, 0, 0, 0, 1), index)
	key := func(table, column int) token.Sum {
		return token.Sum{Width: 8, Terms: []token.Addend{{Table: table, Page: PageOf(column), Weight: 1, Nulls: token.Nullable}}}
	}
	switch {
	case unique:
		table.On = []token.Match{{Own: key(index, Serial), Parent: key(parent, Foreign)}}
	case r.chance(0.9):
		table.On = []token.Match{{Own: key(index, Foreign), Parent: key(parent, Foreign)}}
	}
	t.Tables = append(t.Tables, table)
}
