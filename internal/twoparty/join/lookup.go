package join

import (
	"slices"

	"blindrank/internal/twoparty/mpc"
)

// A step gives each row of one table the columns of some row of another, without
// either server knowing which.
type step func(columns ...mpc.Column) []mpc.Column

// A lookup lines up entries and queries, so that each query can read from its
// entry. Both are sorted together by key, entries first among equals, and the list
// is cut into groups. A query reads from the first row of its group, the head.
type lookup struct {
	p                *mpc.Party
	entries, queries int
	byKey            *mpc.Order
	heads            mpc.Bits
	headsFirst       *mpc.Order // of the sorted rows
}

// sortTogether makes a lookup, given how to find the heads from the sorted keys.
func sortTogether(p *mpc.Party, keys []mpc.Bits, entries, queries int, heads func(sorted []mpc.Bits) mpc.Bits) *lookup {
	byKey, sorted := p.Sort(keys, entries+queries)
	l := &lookup{p: p, entries: entries, queries: queries, byKey: byKey, heads: heads(sorted)}
	l.headsFirst = p.Partition(l.heads, entries+queries)
	return l
}

// equalTo gives each query the entries with its key. The keys are the entries' and
// then the queries'. Rows that are not live match nothing; nil says that all are.
func equalTo(p *mpc.Party, keys []mpc.Column, entryLive mpc.Bits, entries int, queryLive mpc.Bits, queries int) *lookup {
	// Two more bits of key, 01 and 10, keep the dead of each side apart from all else.
	dead := func(live mpc.Bits, rows, side int) []mpc.Bits {
		planes := mpc.NewPlanes(2, len(mpc.NewBits(rows)))
		if live != nil {
			planes[side] = p.Inverse(live)[0]
		}
		return planes
	}
	planes := mpc.Concat(dead(entryLive, entries, 0), entries, dead(queryLive, queries, 1), queries)
	if len(keys) > 0 {
		planes = append(planes, slices.Concat(p.Planes(keys...)...)...)
	}
	return sortTogether(p, planes, entries, queries, func(sorted []mpc.Bits) mpc.Bits {
		previous := mpc.Gather(sorted, entries+queries, func(i int) int { return i - 1 })
		heads := p.Inverse(p.Equal(sorted, previous))[0]
		if entries+queries > 0 { // the first row is a head even if its key is 0
			heads[0] = heads[0]&^1 | p.Public(1)
		}
		return heads
	})
}

// byRank gives each query the live entry with its rank, or junk if there is none.
func byRank(p *mpc.Party, entryRanks mpc.Column, entryLive mpc.Bits, queryRanks mpc.Column) *lookup {
	entries, queries := len(entryRanks.Shares), len(queryRanks.Shares)
	// Two low bits of key put the dead entries of a rank first, then the live one, and
	// then the queries. Every entry is a head.
	entryBits := []mpc.Bits{mpc.NewBits(entries), entryLive}
	queryBits := []mpc.Bits{p.Ones(queries), p.Ones(queries)}
	keys := slices.Concat(mpc.Concat(entryBits, entries, queryBits, queries), p.Planes(stack(entryRanks, queryRanks))[0])
	return sortTogether(p, keys, entries, queries, func(sorted []mpc.Bits) mpc.Bits { return p.Inverse(sorted[0])[0] })
}

// fromEntries returns the entries' columns in sorted order, with zeros for the queries.
func (l *lookup) fromEntries(columns ...mpc.Column) []mpc.Column {
	return l.byKey.Move(each(columns, withZeros(l.queries))...)
}

// spread copies the head of each group to all of its rows. Each head takes its
// difference from the head before, and the others take zero, so that running sums
// give the copies.
func (l *lookup) spread(sorted ...mpc.Column) []mpc.Column {
	changes := l.headsFirst.MoveBack(each(l.headsFirst.Move(sorted...), differences)...)
	return each(l.p.Where(l.heads, changes...), runningSums)
}

// forward is a step. It returns each query's head's columns, or zeros if that is no entry.
func (l *lookup) forward(columns ...mpc.Column) []mpc.Column {
	return each(l.byKey.MoveBack(l.spread(l.fromEntries(columns...)...)...), from(l.entries))
}

// totals adds up a number over the entries, in sorted order. It returns the sum
// before each entry, and for each query the sum before its first entry and the sum
// over its entries.
func (l *lookup) totals(number mpc.Column) (before, first, total mpc.Column) {
	running, _ := sumsBefore(l.fromEntries(number)[0])
	both := l.byKey.MoveBack(running, l.spread(running)[0])
	before = mpc.Column{Shares: both[0].Shares[:l.entries], Width: number.Width}
	both = each(both, from(l.entries))
	return before, both[1], minus(both[0], both[1])
}
