package plan

import (
	"math/big"

	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/cell"
	"blindrank/internal/trusted/ruler"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/score"
)

// A Key is a sort key that the servers can rank by.
type Key struct {
	expr                   *Expr
	descending, nullsFirst bool
	token                  token.Key
	terms                  []ruler.Quantised // its ruler's
	curve                  *score.Curve      // or nil if it is linear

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
	if e.Curved() {
		return k.curveKey()
	}
	r, flipped := k.byOrder()
	if r == nil {
		if !e.finite() {
			return nil, errNotFinite
		}
		r = ruler.BySum(e.Linear())
		k.terms = r.Terms
		k.faithful = e.keepsOrder(r.Slack)
		k.slack = r.Slack
		if e.unbounded() {
			k.slack = nil
		}
	}
	k.token = token.Key{Sum: r.Sum, NullsFirst: nullsFirst, Ascending: !descending}
	if descending == flipped { // the servers put the greatest sum first
		k.token.Sum = r.Reversed()
	}
	return k, nil
}

// Token returns the key as the servers compute it, with its secrets in the clear.
func (k *Key) Token() token.Key { return k.token }

// byOrder ranks an expression of one column by its order cells, which is exact
// at any magnitude. If flipped, the ruler falls as the expression rises.
func (k *Key) byOrder() (r *ruler.Ruler, flipped bool) {
	e := k.expr
	t := &e.terms[0]
	if len(e.terms) != 1 || t.rising == t.falling {
		return nil, false
	}
	r = ruler.ByOrder(t.measured())
	if r == nil {
		return nil, false
	}
	c := t.column
	if t.falling && c.measured().Flagged() {
		// −NaN is NaN, and stays at the top. The value cells' flags keep it there.
		flags := c.addend(true)
		flags.Falling = true
		r.Sum.Terms = append(r.Sum.Terms, flags)
	}
	k.slack = zero
	k.faithful = !c.stats.Rounded
	switch {
	case e.driftless(): // only a last winner with a shared cell leaves any doubt
		k.shared = func(row schema.Row) (rounded bool) {
			if row[c.Index] != nil {
				_, rounded = c.Cells.Order(row[c.Index])
			}
			return rounded
		}
	case e.unbounded() && (c.stats.Rounded || !e.monotone):
		k.slack = nil
	case c.stats.Rounded:
		k.slack = t.sharedGap(mul(abs(t.weight), c.Expr().magnitude()))
	}
	return r, t.falling
}

// sharedGap bounds how far apart a term's values of some magnitude can be, if
// their numerics share a rounded order cell. Such values agree in 16 digits, or
// are all smaller than 10^−200.
func (t *term) sharedGap(magnitude *big.Rat) *big.Rat {
	return add(mul(magnitude, cell.Power(10, -15)), mul(abs(t.weight), cell.Power(10, -200)))
}

// exact reports whether the servers' order by this key is PostgreSQL's.
func (k *Key) exact() bool {
	return k.slack != nil && k.slack.Sign() == 0 && k.faithful && k.expr.driftless()
}
