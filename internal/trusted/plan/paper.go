package plan

import (
	"errors"
	"math/big"
	"slices"

	"blindrank/internal/paper/sectopk"
	"blindrank/internal/trusted/cell"
	"blindrank/internal/trusted/schema"
)

// The paper's index holds one integer for each value, of at most this many bits
// where the type does not fix a scale.
const indexBits = 32

// indexStep returns what 1 stands for in the index. Of a float's data it shows
// the magnitude in steps of 8 bits.
func (c *Column) indexStep() *big.Rat {
	low, high := c.quanta()
	size := larger(abs(low), abs(high)).Num().BitLen()
	if c.Cells.Scaled() && size < 64 {
		return c.Cells.Quantum()
	}
	return mul(c.Cells.Quantum(), cell.Power(2, max(0, (size-indexBits+7)/8*8)))
}

// IndexValues returns a function that gives a row's integer in the paper's
// index, or false for NULL. Text and the like have their hash.
func (c *Column) IndexValues() func(schema.Row) (int64, bool) {
	if !c.Cells.Kind.Wide() {
		return c.key
	}
	step := c.indexStep()
	return func(row schema.Row) (int64, bool) {
		if row[c.Index] == nil {
			return 0, false
		}
		if n := c.Cells.Number(row[c.Index]); n.Class == cell.Finite && !c.stats.Overflow {
			return round(quo(n.Value, step)).Num().Int64(), true
		}
		return 0, true // such a column is never queried
	}
}

// JoinKey returns what stands for a row's value in a join condition: 0 for NULL.
func (c *Column) JoinKey(row schema.Row) int64 {
	key, _ := c.key(row)
	return key
}

// An IndexQuery is a ranking's first key, as the paper's index computes it.
type IndexQuery struct {
	// Ranking checks the index's winners.
	Ranking    *Ranking
	Columns    []*Column
	Terms      []sectopk.Weighted // one for each column
	NullsFirst bool
	On         []Equality // in a join
}

// Needs returns the numbers of the columns that a table's index must have.
func (q *IndexQuery) Needs(source *Source) (numbers []int) {
	columns := slices.Clone(q.Columns)
	for _, e := range q.On {
		columns = append(columns, e[:]...)
	}
	for _, c := range columns {
		if c.Source == source {
			numbers = append(numbers, c.Number)
		}
	}
	return numbers
}

// ForIndex restates an access for the paper's indexes, or says why it cannot be.
func (a *Access) ForIndex() (*IndexQuery, error) {
	switch {
	case len(a.Rankings) != 1 || len(a.Counts) > 0 || a.Rankings[0].Provisional:
		return nil, errors.New("the paper's scheme gives the first k rows of one ranking")
	case slices.ContainsFunc(a.Sources, func(s *Source) bool { return s.Optional }):
		return nil, errors.New("the paper's scheme has no LEFT JOIN")
	case a.Rankings[0].Filter != a.cycleFilter || slices.ContainsFunc(a.links, func(l link) bool { return l.filter != nil }):
		return nil, errors.New("the paper's scheme has no filter")
	case len(a.Rankings[0].Keys) == 0:
		return nil, errors.New("the paper's scheme ranks by a sum of columns")
	case slices.ContainsFunc(a.Rankings[0].Keys, (*Key).Curved):
		return nil, errors.New("the paper's scheme has no products or absolute values")
	}
	q, err := a.Rankings[0].forIndex()
	if err != nil {
		return nil, err
	}
	for _, l := range a.links {
		q.On = append(q.On, l.on...)
	}
	q.On = append(q.On, a.cycles...)
	return q, nil
}

// Join returns the query for SecJoin, given its ranking.
func (q *IndexQuery) Join(ranking sectopk.Query) sectopk.JoinQuery {
	end := func(c *Column) sectopk.End { return sectopk.End{Relation: c.Source.index, Attribute: c.ID()} }
	join := sectopk.JoinQuery{Query: ranking}
	for _, c := range q.Columns {
		join.Over = append(join.Over, c.Source.index)
	}
	for _, e := range q.On {
		join.On = append(join.On, sectopk.Equality{end(e[0]), end(e[1])})
	}
	return join
}

// forIndex gives the first key whole weights over the index's integers. The copy of
// the key that checks the winners gets the slack of those, in place of its ruler's.
func (r *Ranking) forIndex() (*IndexQuery, error) {
	key := *r.Keys[0]
	q := &IndexQuery{NullsFirst: key.nullsFirst, Ranking: &Ranking{Keys: []*Key{&key}, Rows: r.Rows, Unsettled: r.Unsettled || len(r.Keys) > 1}}
	unit := zero
	for _, t := range key.expr.terms {
		if t.fill != nil || t.column.special() || t.column.stats.Overflow {
			return nil, errors.New("the paper's scheme has no coalesce, NaN, infinities or huge values")
		}
		unit = gcd(unit, mul(t.weight, t.column.indexStep()))
	}
	if unit.Sign() == 0 {
		unit = one
	}
	// Weights that are not small multiples of one number are rounded.
	largest := zero
	for _, t := range key.expr.terms {
		largest = larger(largest, abs(mul(t.weight, t.column.indexStep())))
	}
	rough := slices.ContainsFunc(key.expr.terms, func(t term) bool { return odd(t.weight.Denom()).BitLen() > 20 || t.weight.Num().BitLen() > 20 })
	if rough {
		unit = larger(unit, quo(largest, cell.Power(2, 20)))
	}
	key.slack = zero
	key.shared = nil
	byTable := func(a, b term) int { return a.column.Source.index - b.column.Source.index }
	for _, t := range slices.SortedStableFunc(slices.Values(key.expr.terms), byTable) {
		c, step := t.column, t.column.indexStep()
		ideal := quo(mul(t.weight, step), unit)
		weight := round(ideal)
		low, high := c.quanta()
		steps := add(one, quo(mul(sub(high, low), c.Cells.Quantum()), step)) // between any two of the column's integers
		weightError := mul(unit, abs(sub(weight, ideal)))
		key.slack = add(key.slack, mul(weightError, steps))
		if !c.Expr().multipleOf(step) { // its values were rounded too
			key.slack = add(key.slack, abs(mul(t.weight, step)))
		}
		if !key.descending {
			weight = neg(weight)
		}
		if !weight.Num().IsInt64() {
			return nil, errors.New("a weight is too large")
		}
		q.Columns = append(q.Columns, c)
		q.Terms = append(q.Terms, sectopk.Weighted{Column: c.ID(), Weight: weight.Num().Int64(), Nullable: c.nullable()})
	}
	key.faithful = key.expr.keepsOrder(key.slack)
	return q, nil
}
