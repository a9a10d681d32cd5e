package mpc

import (
	"errors"
	"math/bits"
	"slices"
)

var errNoOrder = errors.New("mpc: the places that were opened are not an order")

// Partition returns the order that puts first the rows in which x is set, and
// otherwise keeps n rows as they are.
//
// Each row's place comes from a running count. The places are shuffled and then
// opened, which shows a uniformly random permutation.
func (p *Party) Partition(x Bits, n int) *Order {
	width := bits.Len(uint(n)) + 1
	counts := p.ToShares([]Bits{x}, n, width)
	var total uint64
	for _, share := range counts {
		total += share
	}
	// A row's place is ifClear + x·(ifSet − ifClear).
	ifClear, change := make([]uint64, n), make([]uint64, n)
	var ifSet uint64
	for i, share := range counts {
		ifClear[i] = total + p.Public(uint64(i)) - ifSet
		change[i] = ifSet - ifClear[i]
		ifSet += share
	}
	places := p.Where(x, Column{change, width})[0]
	for i, share := range ifClear {
		places.Shares[i] += share
	}

	o := p.Shuffle(n)
	for row, place := range p.openColumn(o.Move(places)[0]) {
		if place >= uint64(n) {
			p.Fail(errNoOrder)
			break
		}
		o.public[place] = uint32(row)
	}
	return o
}

// openColumn reveals a column to both parties.
func (p *Party) openColumn(c Column) []uint64 {
	own := Slice(c.Shares, c.Width)
	theirs := Xor(own, p.openPlanes(own)) // as if the planes were XOR shares
	opened := Values(theirs, len(c.Shares))
	for i, share := range c.Shares {
		opened[i] = (opened[i] + share) & lowMask(c.Width)
	}
	return opened
}

// openPlanes is Open for several planes at once.
func (p *Party) openPlanes(planes []Bits) []Bits {
	return cutPlanes(p.Open(slices.Concat(planes...)), len(planes))
}

// cutPlanes cuts planes that lie end to end apart.
func cutPlanes(all Bits, count int) []Bits {
	planes, words := make([]Bits, count), len(all)/count
	for j := range planes {
		planes[j] = all[j*words:][:words:words]
	}
	return planes
}

// Scatter returns a plane of that many lanes, in which lane i + distance[i] is set
// for each of n rows. The distances must not fall from one row to the next.
//
// The rows move a bit of their distance at a time, highest first. That undoes
// Goodrich's compaction (SPAA 2011), so no two ever collide.
func (p *Party) Scatter(distance []Bits, n, lanes int) Bits {
	table := Gather(slices.Concat([]Bits{p.Ones(n)}, distance), lanes, func(i int) int {
		if i >= n {
			return -1
		}
		return i
	})
	for step := len(distance) - 1; step >= 0; step-- {
		moves, rest := table[step+1], table[:step+1]
		// Only a lane that has a row moves, so the first plane needs no gate.
		moving := slices.Concat([]Bits{moves}, p.AndEach(moves, rest[1:]))
		arriving := Gather(moving, lanes, func(i int) int { return i - 1<<step })
		table = Xor(Xor(rest, moving), arriving)
	}
	return table[0]
}
