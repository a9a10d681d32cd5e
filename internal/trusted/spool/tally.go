package spool

import (
	"hash/crc32"
	"math"
	"math/bits"
)

// A tally notes what a column's statistics and indexes need to know of its values.
type tally struct {
	longest int
	// ranks is a HyperLogLog sketch. Its hash has no seed, so the same rows give the same plan.
	ranks [1 << tallyBits]uint8
}

const tallyBits = 10

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func (t *tally) add(value []byte) {
	if value == nil {
		return
	}
	t.longest = max(t.longest, len(value))
	var hash uint64
	if len(value) > 8 {
		hash = uint64(crc32.Checksum(value, castagnoli))
	} else {
		for _, b := range value {
			hash = hash<<8 | uint64(b)
		}
	}
	const odd = 0x9e3779b97f4a7c15
	hash = (hash + 1) * odd
	hash = (hash ^ hash>>32) * odd
	hash = (hash ^ hash>>29) * odd
	rank := &t.ranks[hash>>(64-tallyBits)]
	*rank = max(*rank, uint8(bits.LeadingZeros64(hash<<tallyBits))+1)
}

// distinct estimates the number of different values, to within a few percent.
func (t *tally) distinct() float64 {
	const m = float64(len(t.ranks))
	var sum, unused float64
	for _, rank := range t.ranks {
		sum += math.Ldexp(1, -int(rank))
		if rank == 0 {
			unused++
		}
	}
	if estimate := 0.72 * m * m / sum; estimate > 2.5*m || unused == 0 {
		return estimate
	}
	return m * math.Log(m/unused)
}
