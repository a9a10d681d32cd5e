package join

import (
	"slices"

	"blindrank/internal/twoparty/mpc"
)

// Arithmetic on columns of additive shares. Nothing here sends a message.

// each applies a change to the shares of every column.
func each(columns []mpc.Column, change func([]uint64) []uint64) []mpc.Column {
	changed := make([]mpc.Column, len(columns))
	for j, c := range columns {
		changed[j] = mpc.Column{Shares: change(c.Shares), Width: c.Width}
	}
	return changed
}

// withZeros adds that many rows.
func withZeros(rows int) func([]uint64) []uint64 {
	return func(shares []uint64) []uint64 { return slices.Concat(shares, make([]uint64, rows)) }
}

// from drops the rows before one.
func from(row int) func([]uint64) []uint64 {
	return func(shares []uint64) []uint64 { return shares[row:] }
}

// differences subtracts from each row the one before.
func differences(shares []uint64) []uint64 {
	changes := slices.Clone(shares)
	for i := 1; i < len(shares); i++ {
		changes[i] -= shares[i-1]
	}
	return changes
}

// runningSums reverses differences.
func runningSums(changes []uint64) []uint64 {
	sums := slices.Clone(changes)
	for i := 1; i < len(sums); i++ {
		sums[i] += sums[i-1]
	}
	return sums
}

// sumsBefore returns the sum of the rows before each, and of all.
func sumsBefore(c mpc.Column) (before mpc.Column, total uint64) {
	before = mpc.Column{Shares: make([]uint64, len(c.Shares)), Width: c.Width}
	for i, share := range c.Shares {
		before.Shares[i] = total
		total += share
	}
	return before, total
}

// minus returns a − b, as wide as a.
func minus(a, b mpc.Column) mpc.Column {
	a.Shares = slices.Clone(a.Shares)
	for i, share := range b.Shares {
		a.Shares[i] -= share
	}
	return a
}

// stack returns the rows of a and then those of b, as wide as a.
func stack(a, b mpc.Column) mpc.Column {
	return mpc.Column{Shares: slices.Concat(a.Shares, b.Shares), Width: a.Width}
}

// narrowed returns a column's low bits.
func narrowed(c mpc.Column, width int) mpc.Column { return mpc.Column{Shares: c.Shares, Width: width} }

// counting returns a party's shares of so many numbers, from first on.
func counting(p *mpc.Party, first, rows, width int) mpc.Column {
	c := mpc.Column{Shares: make([]uint64, rows), Width: width}
	for i := range c.Shares {
		c.Shares[i] = p.Public(uint64(first + i))
	}
	return c
}

// complement reverses the order of a column's numbers.
func complement(p *mpc.Party, c mpc.Column) mpc.Column {
	ones := slices.Repeat([]uint64{p.Public(^uint64(0))}, len(c.Shares))
	return minus(mpc.Column{Shares: ones, Width: c.Width}, c)
}
