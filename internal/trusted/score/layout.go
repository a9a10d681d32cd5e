package score

import (
	"math/big"
	"math/bits"
	"slices"

	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/rational"
	"blindrank/internal/trusted/ruler"
)

// The servers see all that is worked out here. So it reads only the pieces' forms and
// weights and the parts' rounded spans, and never an offset or a true span.

// A precision says how closely the servers follow a curve.
type precision struct {
	// bits is how many the largest piece spans. A product shares them between its factors.
	bits int
	// headroom is how many bits larger than its factor an offset may be, if the width allows.
	headroom int
	// weightBits are spent on weights that are not small multiples of one unit.
	weightBits int
}

const (
	// fractionBits are the most that a factor gains below its ticks, for an offset's fraction.
	fractionBits = 7
	// leastHeadroom leaves room for a factor's own span, and some offset.
	leastHeadroom = 2
)

// precisionOf returns that of a coarse pass or a fine one. A coarse pass costs a third
// as much, and still tells apart about a thousand values of each factor, or more.
func (c *Curve) precisionOf(fine bool) precision {
	switch {
	case fine:
		return precision{bits: 50 - bits.Len(uint(len(c.pieces))), headroom: 24, weightBits: 6}
	case slices.ContainsFunc(c.pieces, func(p piece) bool { return p.form >= token.Square }):
		return precision{bits: 28, headroom: 7, weightBits: 5}
	}
	return precision{bits: 22, headroom: leastHeadroom, weightBits: 5}
}

// A layout is the servers' copy of a curve, but for its secrets.
type layout struct {
	unit   *big.Rat // of the sum
	pieces []pieceLayout
	width  int
	drop   int // low bits of the sum that say too little to compare
}

type pieceLayout struct {
	weight  *big.Rat // whole
	factors []factorLayout
}

type factorLayout struct {
	// shift is the bits that the ticks lose, or gain if it is negative.
	shift int
	// span bounds how far apart its values are, and 2^reach their magnitude.
	span  *big.Rat
	reach int
}

func (f factorLayout) step() *big.Rat { return twoTo(f.shift) }

// tickBits returns the bits of a factor's rounded span, which may be a little over 2^bits.
func (f factor) tickBits() int { return max(1, wholeBits(mul(f.RoundedSpan, big.NewRat(15, 16)))) }

// degreeSum adds up something of each factor, and of a square's twice.
func (p *piece) degreeSum(of func(factor int) int) (sum int) {
	for i := range p.factors {
		sum += of(i)
	}
	if p.form == token.Square {
		sum *= 2
	}
	return sum
}

// size is about how far a piece's values spread, for small offsets.
func (p *piece) size() *big.Rat {
	return mul(abs(p.weight), twoTo(p.degreeSum(func(i int) int { return p.factors[i].tickBits() })))
}

// share divides some bits between a piece's factors.
func (p *piece) share(total int) []int {
	first, last := p.factors[0].tickBits(), p.factors[len(p.factors)-1].tickBits()
	switch spare := total - first - last; {
	case p.form < token.Square:
		return []int{min(total, first+fractionBits)}
	case p.form == token.Square:
		return []int{min((total+1)/2, first+fractionBits)}
	case spare >= 0: // both can be exact
		return []int{first + min(spare/2, fractionBits), last + min(spare/2, fractionBits)}
	}
	// Each gets half, and what the other has no use for.
	own := min(first+fractionBits, max(total/2, total-last-fractionBits))
	return []int{own, total - own}
}

// layOut gives a smaller piece fewer bits, so that all err by about as much.
func (c *Curve) layOut(fine bool) *layout {
	precision := c.precisionOf(fine)
	top := zero
	for _, p := range c.pieces {
		top = larger(top, p.size())
	}
	l := &layout{unit: zero}
	var lacks []int // by piece, the bits that it has fewer than the largest
	for _, p := range c.pieces {
		lack := precision.bits - 2
		if p.weight.Sign() != 0 {
			lack = min(lack, wholeBits(quo(top, p.size()))-1)
		}
		var laid pieceLayout
		for i, kept := range p.share(precision.bits - lack) {
			f := factorLayout{shift: p.factors[i].tickBits() - kept}
			f.span = add(quo(p.factors[i].RoundedSpan, f.step()), twoTo(1)) // either end may round outwards
			laid.factors = append(laid.factors, f)
		}
		laid.weight = mul(p.weight, twoTo(p.degreeSum(func(i int) int { return laid.factors[i].shift })))
		l.unit = rational.GCD(l.unit, laid.weight)
		l.pieces, lacks = append(l.pieces, laid), append(lacks, lack)
	}

	l.unit = larger(l.unit, quo(top, twoTo(precision.bits+precision.weightBits)))
	if top.Sign() == 0 {
		l.unit = one
	}
	for i := range l.pieces {
		l.pieces[i].weight = rational.Round(quo(l.pieces[i].weight, l.unit))
	}
	headroom := precision.headroom
	for l.widen(c, lacks, headroom) > ruler.SignedWidth && headroom > leastHeadroom {
		headroom--
	}
	if !fine {
		l.drop = max(0, wholeBits(quo(top, l.unit))-(precision.bits-4))
	}
	return l
}

// widen sets each factor's reach for some headroom, and sets and returns the sum's width.
func (l *layout) widen(c *Curve, lacks []int, headroom int) int {
	spread := zero
	for i, p := range c.pieces {
		factors := l.pieces[i].factors
		for j := range factors {
			f := &factors[j]
			kept := p.factors[j].tickBits() - f.shift
			f.reach = kept + 2
			if p.form >= token.Square {
				// A smaller piece's offsets can be larger for the same spread.
				f.reach = min(kept+headroom+lacks[i]/2, 62-max(f.shift, 0))
			}
		}
		first, last := factors[0], factors[len(factors)-1]
		own := first.span
		if p.form >= token.Square {
			own = add(mul(first.span, twoTo(last.reach)), mul(last.span, twoTo(first.reach)))
		}
		spread = add(spread, mul(abs(l.pieces[i].weight), own))
	}
	l.width = wholeBits(add(spread, one))
	return l.width
}
