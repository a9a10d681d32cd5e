// Package threshold ranks by Fagin, Lotem and Naor's threshold rule (PODS 2001),
// on shares, over the first entries of sorted lists.
//
// An entry carries its row's cells, so a prefix of the lists is a small table
// that the scan can rank. The work is in two steps:
//
//  1. A probe of a shallow prefix counts, for every deeper level at once, the
//     distinct rows that reach that level's bound. The first level with k′ of
//     them is deep enough. Only that level is opened. If there is none, a deeper
//     prefix is probed once more.
//  2. The scan selects k′ rows from the prefix of that level. A position in a list
//     is a rank, so the winners' lanes are gathered and shuffled before S1 sees them.
//
// Each server learns the token, the level and whether that took a second probe,
// and S1 the set of winners. The proxy checks the winners against the level's
// bound, so no answer rests on a probe. A join has no probe: the proxy names a
// level, and checks it.
package threshold

import (
	"math/bits"
	"slices"

	"blindrank/internal/protocol/token"
	"blindrank/internal/twoparty/mpc"
	"blindrank/internal/twoparty/scan"
)

const (
	// probeEntries is how many entries the first probe reads for each row that it
	// looks for, so that a filter may drop most of them.
	probeEntries = 64
	// probeStep is how many levels deeper the second probe reads.
	probeStep = 5
)

// Open returns the prefix of the root table's lists that a token needs, and its
// level; or no prefix and token.Levels if the lists run out. S1 passes the lanes
// of the deleted rows, ascending, and S2 none.
func Open(p *mpc.Party, t *token.Token, pages scan.Pages, dead []int) (*Prefix, int, error) {
	q := newQuery(p, t, pages, dead)
	level, err := q.haltingLevel()
	if err != nil || level == token.Levels {
		return nil, level, err
	}
	prefix, err := q.prefix(level)
	return prefix, level, err
}

// haltingLevel returns the level to read, or token.Levels if none is deep enough.
func (q *query) haltingLevel() (int, error) {
	if len(q.token.Tables) > 1 {
		return q.token.Lists.Level, nil
	}
	const last = token.Levels - 1
	shallow := 0
	for shallow < last && q.entries(shallow) < probeEntries*q.token.K {
		shallow++
	}
	level, err := q.probe(shallow)
	if err != nil || level < token.Levels || shallow == last {
		return level, err
	}
	return q.probe(min(shallow+probeStep, last)) // a filter may have left too few
}

// probe returns the first level, from this one on, whose bound k′ rows of this
// level's prefix reach.
func (q *query) probe(level int) (int, error) {
	p, key := q.p, q.token.Keys[0]
	prefix, err := q.prefix(level)
	if err != nil {
		return 0, err
	}
	sum, err := prefix.Sum(key.Sum)
	if err != nil {
		return 0, err
	}
	bounds := q.token.Lists.Bounds[level:]
	repeat := func(plane mpc.Bits) mpc.Bits { return slices.Repeat(plane, len(bounds)) }

	// reach has a plane for each bound, end to end. NULLs reach all bounds or none.
	reach := prefix.AtLeastEach(sum, key.Width, bounds)
	if sum.Null != nil {
		reach = p.All(reach, p.Inverse(repeat(sum.Null))[0])
		if key.NullsFirst {
			reach.Xor(repeat(sum.Null))
		}
	}
	prefix.Alive.Trim(prefix.Rows())
	reach = p.All(reach, repeat(prefix.Alive))

	// A bound's surplus is the number of rows that reach it, less k′.
	stride := 64 * len(prefix.Alive)
	width := bits.Len(uint(max(stride, q.token.K)))
	shares := p.ToShares([]mpc.Bits{reach}, stride*len(bounds), width+1)
	surplus := make([]uint64, len(bounds))
	usable := mpc.NewBits(len(bounds))
	for i, bound := range bounds {
		surplus[i] = p.Public(-uint64(q.token.K))
		for _, share := range shares[i*stride:][:stride] {
			surplus[i] += share
		}
		usable[0] |= uint64(mpc.BitOf(bound.Enable)) << i
	}
	tooFew := p.ToBits(surplus, width+1)[width]
	enough := p.All(p.Inverse(tooFew)[0], usable)
	enough.Trim(len(bounds))

	// Deeper bounds are no harder to reach, so the bits after the first 1 say nothing more.
	first := bits.TrailingZeros64(p.Open(enough)[0])
	return min(level+first, token.Levels), p.Err()
}

// Lanes opens to S1 which of the table's lanes some k′ entries stand for, less any
// that are deleted, ascending. S2 gets none.
func (x *Prefix) Lanes(winners mpc.Bits) (lanes []int, err error) {
	p, k := x.q.p, x.q.token.K
	places, err := x.places()
	if err != nil {
		return nil, err
	}
	shuffled := p.Shuffle(k).Apply(p.Compact(winners, places, x.Rows(), k))
	opened, err := p.OpenToS1(slices.Concat(shuffled...))
	if err != nil || p.Role() == mpc.S2 {
		return nil, err
	}
	planes := slices.Collect(slices.Chunk(opened, len(shuffled[0])))
	present := planes[len(places)] // there may be fewer than k′ winners
	for i, place := range mpc.Values(planes[:len(places)], k) {
		lane, alive := x.q.lane(place)
		if alive && present.At(i) == 1 {
			lanes = append(lanes, lane)
		}
	}
	slices.Sort(lanes)
	return lanes, nil
}
