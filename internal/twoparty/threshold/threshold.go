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
//  2. The scan selects k′ rows from the prefix of that level. A place in a list is
//     a rank, so the winners' lanes are gathered and shuffled before S1 sees them.
//
// Each server learns the token, the level and whether that took a second probe,
// and S1 the set of winners. The proxy checks the winners against the level's
// bound, so no answer rests on a probe. In a join there is none: the proxy names
// a level, and checks it.
package threshold

import (
	"math/bits"
	"slices"

	"blindrank/internal/protocol/token"
	"blindrank/internal/twoparty/mpc"
	"blindrank/internal/twoparty/scan"
)

// Open returns the prefix of the root table's lists that a token needs, and its
// level; or no prefix and token.Levels if the lists run out. S1 passes the lanes
// of the deleted rows, and S2 none.
func Open(p *mpc.Party, t *token.Token, pages scan.Pages, dead []int) (_ *Prefix, level int, err error) {
	q := newQuery(p, t, pages, dead)
	if level = t.Lists.Level; len(t.Tables) == 1 {
		// A probe needs some dozens of entries for each row that it looks for.
		probe := 0
		for probe < token.Levels-1 && q.entries(probe) < 64*t.K {
			probe++
		}
		level, err = q.probe(probe)
		if deeper := min(probe+5, token.Levels-1); err == nil && level == token.Levels && deeper > probe {
			level, err = q.probe(deeper) // a filter may have left too few
		}
	}
	if err != nil || level == token.Levels {
		return nil, level, err
	}
	prefix, err := q.prefix(level)
	return prefix, level, err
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
	lanes := 64 * len(prefix.Alive)
	repeat := func(plane mpc.Bits) mpc.Bits { return slices.Repeat(plane, len(bounds)) }
	reach := prefix.AtLeastEach(sum, key.Width, bounds)
	if sum.Null != nil {
		if reach = p.All(reach, p.Inverse(repeat(sum.Null))[0]); key.NullsFirst {
			reach.Xor(repeat(sum.Null))
		}
	}
	prefix.Alive.Trim(prefix.Rows())
	width := bits.Len(uint(max(lanes, q.token.K)))
	shares := p.ToShares([]mpc.Bits{p.All(reach, repeat(prefix.Alive))}, lanes*len(bounds), width+1)

	surplus, usable := make([]uint64, len(bounds)), mpc.NewBits(len(bounds))
	for i, bound := range bounds {
		surplus[i] = p.Public(-uint64(q.token.K))
		for _, share := range shares[i*lanes:][:lanes] {
			surplus[i] += share
		}
		usable[0] |= uint64(mpc.BitOf(bound.Enable)) << i
	}
	enough := p.All(p.Inverse(p.ToBits(surplus, width+1)[width])[0], usable)
	enough.Trim(len(bounds))
	// Deeper bounds are no harder to reach, so the bits after the first 1 say nothing more.
	return min(level+bits.TrailingZeros64(p.Open(enough)[0]), token.Levels), p.Err()
}

// Lanes opens to S1 the table's lanes of k′ of the prefix's rows, less any that
// are deleted.
func (x *Prefix) Lanes(winners mpc.Bits) (lanes []int, err error) {
	p, k := x.q.p, x.q.token.K
	places, err := x.places()
	if err != nil {
		return nil, err
	}
	gathered := p.Shuffle(k).Apply(p.Compact(winners, places, x.Rows(), k))
	opened, err := p.OpenToS1(slices.Concat(gathered...))
	if opened == nil {
		return nil, err
	}
	gathered = slices.Collect(slices.Chunk(opened, len(gathered[0])))
	for i, place := range mpc.Values(gathered[:len(places)], k) {
		if lane, ok := x.q.lane(place); ok && gathered[len(places)].At(i) == 1 {
			lanes = append(lanes, lane)
		}
	}
	slices.Sort(lanes)
	return lanes, nil
}
