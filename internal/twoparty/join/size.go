package join

import (
	"math/bits"
	"slices"

	"blindrank/internal/twoparty/mpc"
)

// A join's size comes from how many results each row leads to. Those numbers are
// added up over a row's matches, and multiplied across its table's children. In a
// column of them, even the sum of all rows leaves the top bit clear.

const (
	// resultBits holds one row's number of results. Its top bit means "2^31 or more".
	resultBits = 32
	// minSize is the least padded size.
	minSize = 16
)

// paddedSize opens the sum of the root's results, rounded up to a power of two.
func paddedSize(p *mpc.Party, results mpc.Column) int {
	_, total := sumsBefore(results)
	room := mpc.Column{Width: results.Width} // that each size would leave
	for size := uint64(minSize); size < 1<<min(resultBits, results.Width-1); size *= 2 {
		room.Shares = append(room.Shares, p.Public(size)-total)
	}
	if room.Shares == nil {
		return minSize
	}
	tooSmall := p.Signs(room)
	tooSmall.Trim(len(room.Shares))
	return minSize << bits.OnesCount64(p.Open(tooSmall)[0])
}

// capped cuts numbers of results to resultBits, and gives them 64 bits of room.
func capped(p *mpc.Party, results mpc.Column) mpc.Column {
	return toColumn(p, saturate(p, p.Planes(results)[0]), len(results.Shares))
}

// product returns a·b, capped.
func product(p *mpc.Party, a, b mpc.Column) mpc.Column {
	planes := p.Planes(a, b)
	x, y := saturate(p, planes[0]), saturate(p, planes[1])
	whole := mpc.Resize(p.AndEach(y[0], x), len(x)+len(y))
	for i := 1; i < len(y); i++ {
		copy(whole[i:], p.Add(whole[i:i+len(x)+1], mpc.Resize(p.AndEach(y[i], x), len(x)+1)))
	}
	return toColumn(p, saturate(p, whole), len(a.Shares))
}

// saturate cuts a number to resultBits, of which the top one stands for all higher ones.
func saturate(p *mpc.Party, number []mpc.Bits) []mpc.Bits {
	if len(number) <= resultBits {
		return number
	}
	return append(slices.Clone(number[:resultBits-1]), p.Any(number[resultBits-1:]...))
}

func toColumn(p *mpc.Party, number []mpc.Bits, rows int) mpc.Column {
	return mpc.Column{Shares: p.ToShares(number, rows, 64), Width: 64}
}
