package score

import (
	"math"
	"math/big"
	"slices"

	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/rational"
	"blindrank/internal/twoparty/sketch"
)

// A Test is what the servers run to find the rows that reach a pivot. Its secrets are in
// the clear.
type Test struct {
	// Sum is Least or more in every row whose score is finite and reaches the pivot.
	Sum   token.Sum
	Least uint64
	// Drop is how many of its low bits are not worth comparing.
	Drop int
	// Exact is set if a row that reaches the pivot, and whose Sum is Least, ties with it.
	Exact bool
	// Ticks has the pivot's value of each part.
	Ticks []uint64
	// Box has, for each part, the least and the most ticks of a finite row that reaches the pivot.
	Box [][2]uint64
}

// Test returns the test for a pivot. All that the servers see of it is the same for
// every pivot, and for nil.
func (c *Curve) Test(pivot *Score, fine bool) Test {
	finite := pivot != nil && pivot.Class == token.Finite
	if !finite { // any threshold will do
		pivot = c.Of(slices.Repeat([]sketch.Value{{Class: token.Finite}}, len(c.Parts)))
	}
	a := aim{Curve: c, layout: c.layOut(fine), pivot: pivot, target: quo(rational.FromInt(pivot.value), c.scale)}
	a.boxes = a.enclose()
	// Offsets that are too large are all scaled down, which keeps the direction to a far
	// point. If they hardly matter, it is better to cut those alone.
	best := a.copyAt(one)
	if fit := a.fit(); fit.Cmp(one) < 0 {
		if scaled := a.copyAt(fit); scaled.loss.Cmp(best.loss) < 0 {
			best = scaled
		}
	}
	t := a.test(best)
	t.Box = slices.Repeat([][2]uint64{{0, math.MaxUint64}}, len(c.Parts))
	for i, p := range c.pieces {
		box := p.all()
		if finite {
			box = a.boxes[i]
		}
		for j, f := range p.factors {
			ends := &t.Box[f.part]
			ends[0], ends[1] = max(ends[0], rational.Wrap(box[j].low)), min(ends[1], rational.Wrap(box[j].high))
		}
	}
	return t
}

// An aim is a test that is being worked out.
type aim struct {
	*Curve
	layout *layout
	pivot  *Score
	target *big.Rat // the pivot's score
	// boxes has, for each piece, the ticks of the rows that can reach the target.
	boxes [][]interval
}

func (p *piece) all() (box []interval) {
	for _, f := range p.factors {
		box = append(box, f.all())
	}
	return box
}

// enclose returns the boxes. A piece that counts against a row can cost it no more than
// the others can make up, so errors are bounded near the query's point, where they are small.
func (a *aim) enclose() (boxes [][]interval) {
	spare := neg(a.target)
	var bests []*big.Rat
	for _, p := range a.pieces {
		best := p.extent(p.form, p.all()).high
		spare, bests = add(spare, best), append(bests, best)
	}
	for i, p := range a.pieces {
		box := p.all()
		if p.weight.Sign() != 0 && p.form != token.Product {
			box[0] = p.within(sub(bests[i], spare), box[0])
		}
		boxes = append(boxes, box)
	}
	return boxes
}

// within narrows the ticks of a piece of one factor to those where it can be least or more.
func (p *piece) within(least *big.Rat, ticks interval) interval {
	bound, centre := quo(least, p.weight), neg(p.offsets[0])
	switch {
	case p.form == token.Plain || p.weight.Sign() > 0:
		return ticks
	case p.form == token.Square:
		bound = rootAbove(bound)
	}
	return interval{clamp(rational.Floor(sub(centre, bound)), ticks), clamp(rational.Ceil(add(centre, bound)), ticks)}
}

// offset returns the middle of a factor's box, its offset from there, and the most that may be.
func (a *aim) offset(piece, factor int) (centre, offset, limit *big.Rat) {
	box, f := a.boxes[piece][factor], a.layout.pieces[piece].factors[factor]
	centre = rational.Floor(middle(box.low, box.high))
	limit = mul(sub(sub(twoTo(f.reach), f.span), one), f.step())
	return centre, add(a.pieces[piece].offsets[factor], centre), limit
}

// fit returns the greatest scale, up to 1, at which every product's offsets are within their limits.
func (a *aim) fit() *big.Rat {
	scale := one
	for i, p := range a.pieces {
		for j := range p.factors {
			if _, offset, limit := a.offset(i, j); p.form >= token.Square && abs(offset).Cmp(limit) > 0 {
				scale = smaller(scale, quo(limit, abs(offset)))
			}
		}
	}
	return scale
}

// A rough is a copy of the curve that the servers can compute.
type rough struct {
	shapes []shape
	// least and lowest bound its values: in the rows that reach the target, and in all.
	least, lowest *big.Rat
	// loss is how far below the target it lets rows pass, near the pivot.
	loss  *big.Rat
	exact bool
}

// copyAt returns a copy that follows scale times the curve, but for a constant.
func (a *aim) copyAt(scale *big.Rat) rough {
	r := rough{least: mul(scale, a.target), lowest: zero, exact: true}
	atPivot := zero
	for i, p := range a.pieces {
		own, errors := a.shapeAt(i, scale)
		var sizes, ticks []*big.Rat
		wide := p.all()
		for j, box := range a.boxes[i] {
			sizes = append(sizes, larger(abs(add(box.low, own.offsets[j])), abs(add(box.high, own.offsets[j]))))
			ticks = append(ticks, new(big.Rat).SetUint64(a.pivot.ticks[p.factors[j].part]))
			wide[j] = interval{sub(wide[j].low, errors[j]), add(wide[j].high, errors[j])}
		}
		rounding := mul(abs(own.weight), Error(p.form, sizes, errors))
		excess := own.excess(shape{mul(scale, p.weight), p.offsets}, p.form, a.boxes[i])
		r.shapes = append(r.shapes, own)
		r.least = add(r.least, sub(excess.low, rounding))
		r.lowest = add(r.lowest, own.extent(p.form, wide).low)
		r.exact = r.exact && rounding.Sign() == 0 && excess.low.Cmp(excess.high) == 0
		atPivot = add(atPivot, own.at(p.form, ticks...))
	}
	r.loss = quo(sub(atPivot, r.least), scale)
	return r
}

// shapeAt returns one piece of such a copy, and by how many ticks each factor may be rounded.
func (a *aim) shapeAt(piece int, scale *big.Rat) (own shape, errors []*big.Rat) {
	p, laid := &a.pieces[piece], a.layout.pieces[piece]
	shift := p.degreeSum(func(i int) int { return laid.factors[i].shift })
	own.weight = quo(mul(laid.weight, a.layout.unit), twoTo(shift))
	for i, f := range laid.factors {
		offset := p.offsets[i]
		if p.form >= token.Square {
			centre, fromCentre, limit := a.offset(piece, i)
			offset = sub(clamp(mul(scale, fromCentre), interval{neg(limit), limit}), centre)
		}
		finest := smaller(one, f.step())
		offset = mul(rational.Round(quo(offset, finest)), finest)
		rounded := f.step()
		if f.shift <= p.factors[i].Zeros && quo(offset, f.step()).IsInt() { // no bit that is dropped is set
			rounded = zero
		}
		own.offsets, errors = append(own.offsets, offset), append(errors, rounded)
	}
	return own, errors
}

// test writes a copy for the servers, with its lowest value at 0.
func (a *aim) test(r rough) Test {
	lowest := rational.Ceil(quo(r.lowest, a.layout.unit))
	least := sub(rational.Ceil(quo(r.least, a.layout.unit)), lowest)
	t := Test{Least: rational.Wrap(larger(least, zero)), Drop: a.layout.drop, Exact: r.exact, Ticks: a.pivot.ticks}
	t.Sum = token.Sum{Offset: -rational.Wrap(lowest), Width: a.layout.width}
	for i, p := range a.pieces {
		laid := a.layout.pieces[i]
		piece := token.Piece{Form: p.form, Weight: int64(rational.Wrap(laid.weight))}
		for j, f := range laid.factors {
			piece.Factors = append(piece.Factors, f.token(p.factors[j].Sum, r.shapes[i].offsets[j]))
		}
		t.Sum.Pieces = append(t.Sum.Pieces, piece)
	}
	return t
}

// token returns the factor that is a part plus an offset, in steps.
func (f factorLayout) token(part token.Sum, offset *big.Rat) token.Factor {
	gain, drop := max(-f.shift, 0), max(f.shift, 0)
	sum := token.Sum{Terms: slices.Clone(part.Terms), Width: f.reach + 2 + drop}
	sum.Offset = part.Offset<<gain + rational.Wrap(mul(offset, twoTo(gain)))
	for i := range sum.Terms {
		sum.Terms[i].Weight <<= gain
		sum.Terms[i].Fill <<= gain
	}
	return token.Factor{Sum: sum, Drop: drop}
}
