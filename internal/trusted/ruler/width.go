package ruler

import (
	"math/big"
	"math/bits"

	"blindrank/internal/trusted/cell"
	"blindrank/internal/trusted/schema"
)

// A token shows weights and widths. Were they worked out from a column's true
// range, a few sums with different weights would give that range away. So the span
// of each column is first rounded up to a power of 16, and only a sum's offset,
// which the servers get as shares, uses the range itself.
//
// There are two exceptions, both for sums that would not fit otherwise: see
// widthOfSum and Tight.

// SignedWidth is the widest sum that leaves a comparison a bit for its sign. One
// more doubles the cost.
const SignedWidth = 63

// roundedBits rounds up the bits of a span of the column's cells.
func (c Column) roundedBits(spanBits int) int {
	if c.Cells.Kind == cell.Boolean && spanBits <= 1 { // its type says as much
		return 1
	}
	return (max(spanBits, 1) + 3) / 4 * 4
}

// span returns how far apart the term's finite values can be, in its column's quanta.
func (t *Term) span() *big.Rat {
	low, high := t.Quanta()
	if t.Fill != nil {
		fill := quo(t.Fill.Value, t.Cells.Quantum())
		low, high = smaller(low, fill), larger(high, fill)
	}
	return sub(high, low)
}

// roundedSpan is the bound on span that a token may show.
func (t *Term) roundedSpan() *big.Rat {
	spanBits := ceil(t.span()).Num().BitLen()
	return sub(cell.Power(2, t.roundedBits(spanBits)), one)
}

// widthOfSum returns a sum's width, given the bits of its rounded span and of its
// true one. Where the first is too many, it shows whether the second is 64.
func widthOfSum(roundedBits, trueBits int) int {
	if roundedBits > SignedWidth {
		return max(SignedWidth, trueBits)
	}
	return max(roundedBits, 1)
}

// OrderWidth returns how many low bits tell apart the column's order cells in some range.
func (c Column) OrderWidth(bounds schema.Range) int {
	spanBits := 0
	if bounds.Min <= bounds.Max {
		spanBits = bits.Len64(uint64(bounds.Max - bounds.Min))
	}
	return widthOfSum(c.roundedBits(spanBits), spanBits)
}
