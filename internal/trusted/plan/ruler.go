package plan

import (
	"bytes"
	"math/big"
	"slices"

	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/cell"
	"blindrank/internal/trusted/schema"
)

// A ruler is a sum that the servers can compute. Its values, the ticks 0 to span,
// rise with an expression's exact value. No row's sum is outside them, so none
// wraps round the sum's width.
type ruler struct {
	sum  token.Sum
	span uint64
	// at returns the exact value at a tick, give or take slack.
	at    func(tick uint64) cell.Number
	slack *big.Rat
	// terms has the range of each term, if the ruler is for a weighted sum.
	terms []quantised
}

// dropFlags is for a sum whose columns hold no NaN or infinity.
func (r *ruler) dropFlags() {
	for i := range r.sum.Terms {
		r.sum.Terms[i].Rising, r.sum.Terms[i].Falling = false, false
	}
}

// reversed returns a ruler's sum with its ticks in the opposite order.
func (r *ruler) reversed() token.Sum {
	sum := r.sum
	sum.Terms = slices.Clone(sum.Terms)
	sum.Offset = r.span - sum.Offset
	for i := range sum.Terms {
		sum.Terms[i].Weight, sum.Terms[i].Fill = -sum.Terms[i].Weight, -sum.Terms[i].Fill
	}
	return sum
}

// token returns the term as an addend of weight 1, on its value cells or its order cells.
func (t *term) token(wide bool) token.Addend {
	out := t.column.addend(wide)
	out.Weight = 1
	if t.fill != nil {
		out.Nulls = token.Filled
	} else if t.column.nullable() {
		out.Nulls = token.Nullable
	}
	return out
}

// orderCells returns the low bits of the column's order cells, as a sum to test for equality.
func (c *Column) orderCells(width int) token.Sum {
	return token.Sum{Terms: []token.Addend{(&term{column: c}).token(false)}, Width: width}
}

// search returns the first tick up to last at which holds is true, if there is
// one. Once true, it must stay so.
func search(last uint64, holds func(uint64) bool) (tick uint64, found bool) {
	if !holds(last) {
		return 0, false
	}
	for tick < last {
		if middle := tick + (last-tick)/2; holds(middle) {
			last = middle
		} else {
			tick = middle + 1
		}
	}
	return tick, true
}

// orderCell returns the order cell that stands for n alone, if there is one.
func orderCell(t cell.Type, n cell.Number) (int64, bool) {
	all := t.Cells()
	at := func(tick uint64) cell.Number { return t.FromOrder(all.Min + int64(tick)) }
	tick, found := search(uint64(all.Max-all.Min), func(tick uint64) bool { return at(tick).Cmp(n) >= 0 })
	order := all.Min + int64(tick)
	return order, found && at(tick).Cmp(n) == 0 && !t.Shared(order)
}

// orderRuler measures a term's column, whatever its weight, by its order cells.
// It returns nil if the term's fill has no cell.
func orderRuler(t *term) *ruler {
	cells, bounds := t.column.Cells, t.column.stats.Order
	out := t.token(false)
	if t.fill != nil {
		fill, ok := orderCell(cells, *t.fill)
		if !ok {
			return nil
		}
		out.Fill = uint64(fill)
		bounds = bounds.Union(schema.Range{Min: fill, Max: fill})
	}
	if bounds.Min > bounds.Max { // the column has no value
		bounds = schema.Range{}
	}
	return &ruler{
		sum:   token.Sum{Terms: []token.Addend{out}, Offset: -uint64(bounds.Min), Width: t.column.orderWidth(bounds)},
		span:  uint64(bounds.Max - bounds.Min),
		at:    func(tick uint64) cell.Number { return cells.FromOrder(bounds.Min + int64(tick)) },
		slack: zero,
	}
}

const (
	// A sum that cannot be exact gets a span of up to 2^spanBits, and weights of
	// weightBits. Each term is then off by about 2^−27 of the span.
	spanBits   = 62
	weightBits = 28
)

// sumRuler measures a finite expression by a weighted sum of cells.
func sumRuler(e *Expr) *ruler {
	spread := e.spread((*term).roundedSpan)
	unit := e.exactUnit()
	if !fits(spread, unit) {
		unit = e.roughUnit(spread, 1)
	}
	return rulerIn(unit, e)
}

// tightRuler is sumRuler for a sum that needs the bits that rounding would take.
// Its unit goes by the true spread, and shows that in steps of 8 bits.
func tightRuler(e *Expr) *ruler {
	spread := e.spread((*term).span)
	unit := e.exactUnit()
	if !fits(spread, unit) {
		unit = e.roughUnit(spread, 8)
	}
	return rulerIn(unit, e)
}

// fits reports whether there is a unit, and a spread comes to at most 64 bits of it.
func fits(spread, unit *big.Rat) bool {
	return unit != nil && ceil(quo(spread, unit)).Num().BitLen() <= 64
}

// rulerIn returns the ruler whose ticks are a unit apart.
func rulerIn(unit *big.Rat, e *Expr) *ruler {
	r := &ruler{slack: zero}
	least, span, roundedSpan := zero, zero, zero // of the terms' sum, in units
	origin := e.constant.Value                   // the exact value where that sum is 0
	for i := range e.terms {
		t := &e.terms[i]
		// A term of no weight still matters if it can make the sum NULL or NaN.
		if t.weight.Sign() == 0 && !t.column.nullable() && t.column.Cells.Kind.IsInteger() {
			continue
		}
		q := quantise(t, unit)
		r.sum.Terms = append(r.sum.Terms, q.term)
		r.terms = append(r.terms, q)
		r.slack = add(r.slack, mul(q.slack, unit))
		least = add(least, q.least)
		span = add(span, sub(q.most, q.least))
		roundedSpan = add(roundedSpan, q.roundedSpan)
		origin = sub(origin, mul(q.bias, unit))
	}
	r.sum.Offset = -wrap(least)
	r.at = func(tick uint64) cell.Number {
		return cell.Exactly(add(origin, mul(unit, add(least, new(big.Rat).SetUint64(tick)))))
	}
	r.span = span.Num().Uint64()
	r.sum.Width = widthOfSum(roundedSpan.Num().BitLen(), span.Num().BitLen())
	// In the query's order the terms would say something of their names.
	slices.SortStableFunc(r.sum.Terms, byPage)
	return r
}

// spread bounds the difference between any two finite exact values, given each term's span.
func (e *Expr) spread(span func(*term) *big.Rat) *big.Rat {
	total := zero
	for _, t := range e.terms {
		total = add(total, mul(abs(t.weight), mul(span(&t), t.column.Cells.Quantum())))
	}
	return total
}

// exactUnit returns a unit in which every weight and fill is whole, or nil. It
// does not depend on the rows.
func (e *Expr) exactUnit() *big.Rat {
	unit := zero
	for _, t := range e.terms {
		if !t.column.Cells.Scaled() {
			return nil
		}
		unit = gcd(unit, mul(t.weight, t.column.Cells.Quantum()))
		if t.fill != nil {
			unit = gcd(unit, mul(t.weight, t.fill.Value))
		}
	}
	if unit.Sign() == 0 {
		return one
	}
	return unit
}

// roughUnit returns a unit in which a spread nearly fills 64 bits: a power of
// 2^step, times what keeps decimal weights whole, so that tidy data is still
// summed exactly.
func (e *Expr) roughUnit(spread *big.Rat, step int) *big.Rat {
	quanta, weights := one, one
	for _, t := range e.terms {
		quanta = gcd(quanta, quo(one, rat(odd(t.column.Cells.Quantum().Denom()))))
		weights = gcd(weights, quo(one, rat(odd(t.weight.Denom()))))
	}
	unit := quanta
	if weights.Denom().BitLen() <= weightBits/2 {
		unit = mul(unit, weights)
	}
	spread = quo(spread, unit)
	if spread.Sign() == 0 {
		spread = quo(one, unit)
	}
	excessBits := bitsAbove(spread) - spanBits
	return mul(unit, cell.Power(2, (excessBits+step-1)&-step)) // rounded up, even if negative
}

// A quantised term comes to bias + exact/unit, give or take slack, and lies in [least, most].
type quantised struct {
	term                     token.Addend
	least, most, bias, slack *big.Rat
	roundedSpan              *big.Rat // bounds most − least
}

// quantise gives a term a whole weight, so that it counts in units.
func quantise(t *term, unit *big.Rat) (q quantised) {
	c := t.column
	q.term = t.token(c.Cells.Kind.Wide())
	if c.flagged() {
		q.term.Rising, q.term.Falling = t.rising, t.falling
	}
	ideal := quo(mul(t.weight, c.Cells.Quantum()), unit) // units for each quantum
	if q.term.Page.Wide {
		q.term.Shift = shiftFor(ideal)
	}
	divisor := cell.Power(2, q.term.Shift)
	weight := round(mul(ideal, divisor))
	q.term.Weight = int64(wrap(weight))

	low, high := c.quanta()
	q.least, q.most = mul(weight, floor(quo(low, divisor))), mul(weight, ceil(quo(high, divisor)))
	q.least, q.most = smaller(q.least, q.most), larger(q.least, q.most)
	// A fill goes by the ideal weight, and cells by the whole one.
	q.roundedSpan = ceil(mul(t.roundedSpan(), larger(abs(ideal), abs(quo(weight, divisor)))))
	if q.term.Shift > 0 { // either end may round outwards
		q.roundedSpan = add(q.roundedSpan, abs(add(weight, weight)))
	}

	// The weight's error at the lowest value is the same in every row, and so is only a bias.
	excess := sub(quo(weight, divisor), ideal)
	q.bias = mul(excess, low)
	q.slack = mul(abs(excess), sub(high, low))
	if !quo(rat(c.stats.Grain), divisor).IsInt() { // the servers' shift may round either way
		q.slack = add(q.slack, abs(weight))
	}
	if c.stats.Cut { // a cell lost up to a quantum
		q.slack = add(q.slack, abs(ideal))
	}
	if t.fill != nil {
		wanted := add(q.bias, quo(mul(t.weight, t.fill.Value), unit))
		fill := round(wanted)
		q.term.Fill = wrap(fill)
		q.slack = larger(q.slack, abs(sub(fill, wanted)))
		q.least, q.most = smaller(q.least, fill), larger(q.most, fill)
	}
	return q
}

// shiftFor returns how many of a wide cell's low bits to drop, which makes room for
// a finer weight. It stops once the weight is whole, or has over weightBits.
func shiftFor(weight *big.Rat) (shift int) {
	const maxShift = 64 // the most that the servers can divide their shares by
	for shift < maxShift && !weight.IsInt() && floor(abs(weight)).Num().BitLen() <= weightBits {
		weight = add(weight, weight)
		shift++
	}
	return shift
}

func byPage(a, b token.Addend) int { return bytes.Compare(a.Page.ID[:], b.Page.ID[:]) }
