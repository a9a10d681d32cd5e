package ruler

import (
	"bytes"
	"math/big"
	"math/bits"
	"slices"

	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/cell"
	"blindrank/internal/trusted/schema"
)

// A Ruler is a sum that the servers can compute. Its values, the ticks 0 to Span,
// rise with an expression's exact value. No row's sum is outside them, so none
// wraps round the sum's width.
type Ruler struct {
	Sum  token.Sum
	Span uint64
	// At returns the exact value at a tick, give or take Slack.
	At    func(tick uint64) cell.Number
	Slack *big.Rat
	// Terms has the range of each term, if the ruler is for a weighted sum.
	Terms []Quantised
	// Only such a ruler has the rest. Unit is the value of a tick, and RoundedSpan the
	// bound on Span that a token may show.
	Unit, RoundedSpan *big.Rat
	// Zeros is how many low bits are clear in every tick.
	Zeros int
	// Special is set if a column may hold an infinity.
	Special bool
}

// DropFlags is for a sum whose columns hold no NaN or infinity.
func (r *Ruler) DropFlags() {
	for i := range r.Sum.Terms {
		r.Sum.Terms[i].Rising, r.Sum.Terms[i].Falling = false, false
	}
}

// Reversed returns a ruler's sum with its ticks in the opposite order.
func (r *Ruler) Reversed() token.Sum {
	sum := r.Sum
	sum.Terms = slices.Clone(sum.Terms)
	sum.Offset = r.Span - sum.Offset
	for i := range sum.Terms {
		sum.Terms[i].Weight, sum.Terms[i].Fill = -sum.Terms[i].Weight, -sum.Terms[i].Fill
	}
	return sum
}

// Search returns the first tick up to last at which holds is true, if there is
// one. Once true, it must stay so.
func Search(last uint64, holds func(uint64) bool) (tick uint64, found bool) {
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

// OrderCell returns the order cell that stands for n alone, if there is one.
func OrderCell(t cell.Type, n cell.Number) (int64, bool) {
	all := t.Cells()
	at := func(tick uint64) cell.Number { return t.FromOrder(all.Min + int64(tick)) }
	tick, found := Search(uint64(all.Max-all.Min), func(tick uint64) bool { return at(tick).Cmp(n) >= 0 })
	order := all.Min + int64(tick)
	return order, found && at(tick).Cmp(n) == 0 && !t.Shared(order)
}

// ByOrder measures a term's column, whatever its weight, by its order cells.
// It returns nil if the term's fill has no cell.
func ByOrder(t *Term) *Ruler {
	cells, bounds := t.Cells, t.Stats.Order
	out := t.Addend(false)
	if t.Fill != nil {
		fill, ok := OrderCell(cells, *t.Fill)
		if !ok {
			return nil
		}
		out.Fill = uint64(fill)
		bounds = bounds.Union(schema.Range{Min: fill, Max: fill})
	}
	if bounds.Min > bounds.Max { // the column has no value
		bounds = schema.Range{}
	}
	return &Ruler{
		Sum:   token.Sum{Terms: []token.Addend{out}, Offset: -uint64(bounds.Min), Width: t.OrderWidth(bounds)},
		Span:  uint64(bounds.Max - bounds.Min),
		At:    func(tick uint64) cell.Number { return cells.FromOrder(bounds.Min + int64(tick)) },
		Slack: zero,
	}
}

const (
	// A sum that cannot be exact gets a span of up to 2^spanBits, and weights of
	// weightBits. Each term is then off by about 2^−27 of the span.
	spanBits   = 62
	weightBits = 28
)

// BySum measures a finite expression by a weighted sum of cells.
func BySum(e Linear) *Ruler {
	spread := e.RoundedSpread()
	unit := e.ExactUnit()
	if !fits(spread, unit) {
		unit = e.roughUnit(spread, 1)
	}
	return In(unit, e)
}

// Tight is BySum for a sum that needs the bits that rounding would take.
// Its unit goes by the true spread, and shows that in steps of 8 bits.
func Tight(e Linear) *Ruler {
	spread := e.spread((*Term).span)
	unit := e.ExactUnit()
	if !fits(spread, unit) {
		unit = e.roughUnit(spread, 8)
	}
	return In(unit, e)
}

// fits reports whether there is a unit, and a spread comes to at most 64 bits of it.
func fits(spread, unit *big.Rat) bool {
	return unit != nil && ceil(quo(spread, unit)).Num().BitLen() <= 64
}

// In returns the ruler whose ticks are a unit apart.
func In(unit *big.Rat, e Linear) *Ruler {
	r := &Ruler{Slack: zero, Unit: unit, Zeros: 64}
	least, span, roundedSpan := zero, zero, zero // of the terms' sum, in units
	origin := e.Constant                         // the exact value where that sum is 0
	for i := range e.Terms {
		t := &e.Terms[i]
		// A term of no weight still matters if it can make the sum NULL or NaN.
		if t.Weight.Sign() == 0 && !t.Nullable && t.Cells.Kind.IsInteger() {
			continue
		}
		q := quantise(t, unit)
		r.Sum.Terms = append(r.Sum.Terms, q.Addend)
		r.Terms = append(r.Terms, q)
		r.Zeros = min(r.Zeros, t.zeros(q.Addend))
		r.Special = r.Special || t.Special()
		r.Slack = add(r.Slack, mul(q.slack, unit))
		least = add(least, q.Least)
		span = add(span, sub(q.Most, q.Least))
		roundedSpan = add(roundedSpan, q.roundedSpan)
		origin = sub(origin, mul(q.bias, unit))
	}
	r.Sum.Offset = -wrap(least)
	r.Zeros = min(r.Zeros, bits.TrailingZeros64(r.Sum.Offset))
	r.RoundedSpan = roundedSpan
	r.At = func(tick uint64) cell.Number {
		return cell.Exactly(add(origin, mul(unit, add(least, new(big.Rat).SetUint64(tick)))))
	}
	r.Span = span.Num().Uint64()
	r.Sum.Width = widthOfSum(roundedSpan.Num().BitLen(), span.Num().BitLen())
	// In the query's order the terms would say something of their names.
	slices.SortStableFunc(r.Sum.Terms, ByPage)
	return r
}

// RoundedSpread is the bound on the spread of exact values that a token may show.
func (e Linear) RoundedSpread() *big.Rat { return e.spread((*Term).roundedSpan) }

// spread bounds the difference between any two finite exact values, given each term's span.
func (e Linear) spread(span func(*Term) *big.Rat) *big.Rat {
	total := zero
	for _, t := range e.Terms {
		total = add(total, mul(abs(t.Weight), mul(span(&t), t.Cells.Quantum())))
	}
	return total
}

// ExactUnit returns a unit in which every weight and fill is whole, or nil. It
// does not depend on the rows.
func (e Linear) ExactUnit() *big.Rat {
	unit := zero
	for _, t := range e.Terms {
		if !t.Cells.Scaled() {
			return nil
		}
		unit = gcd(unit, mul(t.Weight, t.Cells.Quantum()))
		if t.Fill != nil {
			unit = gcd(unit, mul(t.Weight, t.Fill.Value))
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
func (e Linear) roughUnit(spread *big.Rat, step int) *big.Rat {
	quanta, weights := one, one
	for _, t := range e.Terms {
		quanta = gcd(quanta, quo(one, rat(odd(t.Cells.Quantum().Denom()))))
		weights = gcd(weights, quo(one, rat(odd(t.Weight.Denom()))))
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

// A Quantised term comes to bias + exact/unit, give or take slack, and lies in [Least, Most].
type Quantised struct {
	Addend      token.Addend
	Least, Most *big.Rat
	bias, slack *big.Rat
	roundedSpan *big.Rat // bounds Most − Least
}

// quantise gives a term a whole weight, so that it counts in units.
func quantise(t *Term, unit *big.Rat) (q Quantised) {
	c := t.Column
	q.Addend = t.Addend(c.Cells.Kind.Wide())
	if c.Flagged() {
		q.Addend.Rising, q.Addend.Falling = t.Rising, t.Falling
	}
	ideal := quo(mul(t.Weight, c.Cells.Quantum()), unit) // units for each quantum
	if q.Addend.Page.Wide {
		q.Addend.Shift = shiftFor(ideal)
	}
	divisor := cell.Power(2, q.Addend.Shift)
	weight := round(mul(ideal, divisor))
	q.Addend.Weight = int64(wrap(weight))

	low, high := c.Quanta()
	q.Least, q.Most = mul(weight, floor(quo(low, divisor))), mul(weight, ceil(quo(high, divisor)))
	q.Least, q.Most = smaller(q.Least, q.Most), larger(q.Least, q.Most)
	// A fill goes by the ideal weight, and cells by the whole one.
	q.roundedSpan = ceil(mul(t.roundedSpan(), larger(abs(ideal), abs(quo(weight, divisor)))))
	if q.Addend.Shift > 0 { // either end may round outwards
		q.roundedSpan = add(q.roundedSpan, abs(add(weight, weight)))
	}

	// The weight's error at the lowest value is the same in every row, and so is only a bias.
	excess := sub(quo(weight, divisor), ideal)
	q.bias = mul(excess, low)
	q.slack = mul(abs(excess), sub(high, low))
	if !quo(rat(c.Stats.Grain), divisor).IsInt() { // the servers' shift may round either way
		q.slack = add(q.slack, abs(weight))
	}
	if c.Stats.Cut { // a cell lost up to a quantum
		q.slack = add(q.slack, abs(ideal))
	}
	if t.Fill != nil {
		wanted := add(q.bias, quo(mul(t.Weight, t.Fill.Value), unit))
		fill := round(wanted)
		q.Addend.Fill = wrap(fill)
		q.slack = larger(q.slack, abs(sub(fill, wanted)))
		q.Least, q.Most = smaller(q.Least, fill), larger(q.Most, fill)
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

// ByPage orders addends by their pseudorandom IDs.
func ByPage(a, b token.Addend) int { return bytes.Compare(a.Page.ID[:], b.Page.ID[:]) }
