package ruler

import (
	"math/big"
	"math/bits"
	"slices"

	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/cell"
)

const (
	// A factor that is exact has up to exactFactorBits, and another about roughFactorBits.
	// The rest of a word is room for an offset that is far larger than the factor's span.
	exactFactorBits = 60
	roughFactorBits = 52
)

// ForFactor is BySum for a sum that is to be multiplied.
func ForFactor(e Linear) *Ruler {
	spread := e.RoundedSpread()
	unit := e.ExactUnit()
	if unit == nil || ceil(quo(spread, unit)).Num().BitLen() > exactFactorBits {
		unit = quo(e.roughUnit(spread, 1), cell.Power(2, roughFactorBits-spanBits))
	}
	return In(unit, e)
}

// Pages returns the pages that e reads, in order.
func (e Linear) Pages() (pages []token.Addend) {
	for _, t := range e.Terms {
		pages = append(pages, t.Page(false))
	}
	slices.SortFunc(pages, ByPage)
	return pages
}

// Monic returns e / lead, where lead is its first weight that is not zero, or else 1.
func (e Linear) Monic() (monic Linear, lead *big.Rat) {
	terms := slices.SortedStableFunc(slices.Values(e.Terms), func(a, b Term) int { return ByPage(a.Page(false), b.Page(false)) })
	lead = one
	if first := slices.IndexFunc(terms, func(t Term) bool { return t.Weight.Sign() != 0 }); first >= 0 {
		lead = terms[first].Weight
	}
	for i := range terms {
		t := &terms[i]
		t.Weight = quo(t.Weight, lead)
		if lead.Sign() < 0 {
			t.Rising, t.Falling = t.Falling, t.Rising
		}
	}
	return Linear{Constant: quo(e.Constant, lead), Terms: terms}, lead
}

// Magnitude bounds e's finite values. A constant that cancels the columns makes it small.
func (e Linear) Magnitude() *big.Rat {
	least, most := e.Constant, e.Constant
	for _, t := range e.Terms {
		low, high := t.Quanta()
		if t.Stats.Cut {
			low, high = sub(low, one), add(high, one)
		}
		low, high = mul(low, t.Cells.Quantum()), mul(high, t.Cells.Quantum())
		if t.Fill != nil {
			low, high = smaller(low, t.Fill.Value), larger(high, t.Fill.Value)
		}
		low, high = mul(low, t.Weight), mul(high, t.Weight)
		least, most = add(least, smaller(low, high)), add(most, larger(low, high))
	}
	return larger(abs(least), abs(most))
}

// zeros returns how many low bits are clear in every value that a term adds.
func (t *Term) zeros(a token.Addend) int {
	zeros := bits.TrailingZeros64(uint64(a.Weight))
	if a.Page.Wide {
		zeros += max(0, int(t.Stats.Grain.TrailingZeroBits())-a.Shift)
	}
	return min(zeros, bits.TrailingZeros64(a.Fill))
}
