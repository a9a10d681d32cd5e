package plan

import (
	"math/big"

	"blindrank/internal/cell"
	"blindrank/internal/schema"
	"blindrank/internal/token"
)

// A Key is a sort key that the servers can rank by.
type Key struct {
	expr                   *Expr
	descending, nullsFirst bool
	token                  token.Key

	// slack bounds |the servers' value − the exact value|. It is nil if nothing does.
	slack *big.Rat
	// faithful is set if a greater exact value is always greater to the servers.
	faithful bool
	// shared, if set, finds the rows that the servers cannot tell from their neighbours.
	shared func(schema.Row) bool
}

// NewKey returns a sort key, or nil if it is the same in every row.
func NewKey(e *Expr, descending, nullsFirst bool) (*Key, error) {
	if e.IsConstant() || e.null {
		return nil, nil
	}
	k := &Key{expr: e, descending: descending, nullsFirst: nullsFirst}
	r, flipped := k.byOrder()
	if r == nil {
		if !e.finite() {
			return nil, errNotFinite
		}
		r = sumRuler(e)
		grain := e.grain()
		k.faithful = r.slack.Sign() == 0 || grain != nil && grain.Cmp(add(r.slack, r.slack)) > 0
		if k.slack = r.slack; e.unbounded() {
			k.slack = nil
		}
	}
	k.token = token.Key{Sum: r.sum, NullsFirst: nullsFirst, Ascending: !descending}
	if descending == flipped {
		k.token.Sum = r.reversed()
	}
	return k, nil
}

// byOrder ranks an expression of one column by its order cells, which is exact
// at any magnitude. If flipped, the ruler falls as the expression rises.
func (k *Key) byOrder() (r *ruler, flipped bool) {
	e := k.expr
	t := &e.terms[0]
	if len(e.terms) != 1 || t.rising == t.falling {
		return nil, false
	}
	if r = orderRuler(t); r == nil {
		return nil, false
	}
	c := t.column
	if t.falling && c.Cells.Kind.Wide() && c.Cells.Kind != cell.Bigint {
		// −NaN is NaN, and stays at the top. The value cells' flags keep it there.
		flags := c.addend(true)
		flags.Falling = true
		r.sum.Terms = append(r.sum.Terms, flags)
	}
	k.slack, k.faithful = zero, !c.stats.Rounded
	switch {
	case e.exactly():
		k.shared = func(row schema.Row) (rounded bool) {
			if row[c.Index] != nil {
				_, rounded = c.Cells.Order(row[c.Index])
			}
			return rounded
		}
	case e.unbounded() && (c.stats.Rounded || !e.monotone):
		k.slack = nil
	case c.stats.Rounded:
		k.slack = mul(abs(t.weight), add(mul(c.Expr().magnitude(), cell.Power(10, -15)), cell.Power(10, -200)))
	}
	return r, t.falling
}

func (k *Key) exact() bool {
	return k.slack != nil && k.slack.Sign() == 0 && k.faithful && k.expr.exactly()
}

// A verdict is what one key tells of a fetched row, against any row that the
// servers put no higher than the last fetched one.
type verdict int

const (
	unsure verdict = iota
	ahead          // it comes first, or ties with nothing left to settle that
	tied           // the later keys decide
)

// compare returns whether a comes before (+1) or after (−1) b by exact value.
func (k *Key) compare(a, b *cell.Number) int {
	switch {
	case a == nil && b == nil:
		return 0
	case a == nil || b == nil:
		if (a == nil) == k.nullsFirst {
			return 1
		}
		return -1
	case k.descending:
		return a.Cmp(*b)
	}
	return b.Cmp(*a)
}

// judge compares a row's exact value with the last row's. If final, a tie in
// this key may fall any way.
func (k *Key) judge(value, last *cell.Number, lastRow schema.Row, final bool) verdict {
	order, e := k.compare(value, last), k.expr
	switch {
	case order < 0 || k.slack == nil && last != nil:
		return unsure
	case value == nil || last == nil || value.Class != cell.Finite || last.Class != cell.Finite:
		return [...]verdict{tied, ahead}[order] // flags are exact
	}
	gap := abs(sub(value.Value, last.Value))
	unseen := add(k.slack, k.slack) // how far above the last row an unfetched one can be
	switch {
	case k.shared != nil && k.shared(lastRow):
		unseen = add(mul(abs(sub(last.Value, e.constant.Value)), cell.Power(10, -15)), mul(abs(e.terms[0].weight), cell.Power(10, -200)))
		if e.unbounded() {
			return unsure
		}
	case k.slack.Sign() == 0 && e.exactly():
		return [...]verdict{tied, ahead}[order]
	case k.faithful:
		unseen = zero
	}
	if final && e.monotone && gap.Cmp(unseen) >= 0 {
		return ahead
	}
	if !e.unbounded() && gap.Cmp(add(unseen, add(e.drift, e.drift))) > 0 {
		return ahead
	}
	return unsure
}
