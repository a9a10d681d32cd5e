package join

import (
	"slices"

	"blindrank/internal/mpc"
)

// Arithmetic on numbers that are held as planes.

// widen pads a number with zeros, or cuts it, to width bits.
func widen(number []mpc.Bits, width int) []mpc.Bits {
	return slices.Concat(number[:min(width, len(number))], mpc.NewPlanes(max(0, width-len(number)), len(number[0])))
}

// repeat returns the planes of one additively shared value, in every lane.
func repeat(p *mpc.Party, share uint64, width, lanes int) []mpc.Bits {
	return mpc.Gather(p.ToBits([]uint64{share}, width), lanes, func(int) int { return 0 })
}

// subtract returns a − b, which is ¬(¬a + b).
func subtract(p *mpc.Party, a, b []mpc.Bits) []mpc.Bits {
	return p.Inverse(p.Add(p.Inverse(a...), b)...)
}

// runningSums returns additive shares of the sum before each row, and of the whole.
func runningSums(p *mpc.Party, number []mpc.Bits, rows int) (before []uint64, total uint64) {
	before = p.ToShares(number, rows, 64)
	for i, share := range before {
		before[i], total = total, total+share
	}
	return before, total
}

// multiply returns the whole of a·b.
func multiply(p *mpc.Party, a, b []mpc.Bits) []mpc.Bits {
	product := widen(p.AndEach(b[0], a), len(a)+len(b))
	for i := 1; i < len(b); i++ {
		copy(product[i:], p.Add(product[i:i+len(a)+1], widen(p.AndEach(b[i], a), len(a)+1)))
	}
	return product
}

// saturate cuts a number to a weight, whose top bit stands for all higher ones.
func saturate(p *mpc.Party, number []mpc.Bits) []mpc.Bits {
	if len(number) <= weightBits {
		return number
	}
	return append(slices.Clone(number[:weightBits-1]), p.Any(number[weightBits-1:]...))
}
