package join

import (
	"slices"

	"blindrank/internal/twoparty/mpc"
)

// Arithmetic on numbers that are held as planes.

// repeat returns the planes of one additively shared value, in every lane.
func repeat(p *mpc.Party, share uint64, width, lanes int) []mpc.Bits {
	return mpc.Gather(p.ToBits([]uint64{share}, width), lanes, func(int) int { return 0 })
}

// runningSums returns additive shares of the sum before each row, and of the whole.
func runningSums(p *mpc.Party, number []mpc.Bits, rows int) (before []uint64, total uint64) {
	before = p.ToShares(number, rows, 64)
	for i, share := range before {
		before[i] = total
		total += share
	}
	return before, total
}

// multiply returns the whole of a·b.
func multiply(p *mpc.Party, a, b []mpc.Bits) []mpc.Bits {
	product := mpc.Resize(p.AndEach(b[0], a), len(a)+len(b))
	for i := 1; i < len(b); i++ {
		copy(product[i:], p.Add(product[i:i+len(a)+1], mpc.Resize(p.AndEach(b[i], a), len(a)+1)))
	}
	return product
}

// saturate cuts a number to resultBits, of which the top one stands for all higher ones.
func saturate(p *mpc.Party, number []mpc.Bits) []mpc.Bits {
	if len(number) <= resultBits {
		return number
	}
	return append(slices.Clone(number[:resultBits-1]), p.Any(number[resultBits-1:]...))
}
