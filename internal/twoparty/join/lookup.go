package join

import (
	"slices"

	"blindrank/internal/twoparty/mpc"
)

// A lookup lines up entries and queries, so that each query can read from its
// entry without either server knowing which that is. Both are sorted together by
// key, entries first among equals, and the list is cut into groups. A query reads
// from the first row of its group.
type lookup struct {
	p                *mpc.Party
	entries, queries int
	order            *mpc.Order
	heads            mpc.Bits // the first row of each group
}

// sortTogether returns a lookup that has no heads yet, and the sorted keys.
func sortTogether(p *mpc.Party, entryKeys []mpc.Bits, entries int, queryKeys []mpc.Bits, queries int) (*lookup, []mpc.Bits) {
	l := &lookup{p: p, entries: entries, queries: queries}
	var sorted []mpc.Bits
	l.order, sorted = p.Sort(mpc.Concat(entryKeys, entries, queryKeys, queries), l.size())
	return l, sorted
}

// equalTo gives each query the entries with its key. Entries and queries that are
// not live match nothing.
func equalTo(p *mpc.Party, entryKeys []mpc.Bits, entryLive mpc.Bits, entries int, queryKeys []mpc.Bits, queryLive mpc.Bits, queries int) *lookup {
	// Two more bits of key, 01 and 10, keep the dead of each side apart from all else.
	widen := func(keys []mpc.Bits, live mpc.Bits, rows, side int) []mpc.Bits {
		dead := mpc.NewPlanes(2, len(mpc.NewBits(rows)))
		if live != nil {
			dead[side] = p.Inverse(live)[0]
		}
		return slices.Concat(keys, dead)
	}
	entryKeys = widen(entryKeys, entryLive, entries, 0)
	queryKeys = widen(queryKeys, queryLive, queries, 1)
	l, sorted := sortTogether(p, entryKeys, entries, queryKeys, queries)
	previous := mpc.Gather(sorted, l.size(), func(i int) int { return i - 1 })
	l.heads = p.Inverse(p.Equal(sorted, previous))[0]
	if l.size() > 0 { // the first row is a head even if its key is 0
		l.heads[0] = l.heads[0]&^1 | p.Public(1)
	}
	return l
}

// atMost gives each query the last entry whose key is no greater than its own.
func atMost(p *mpc.Party, entryKeys []mpc.Bits, entries int, queryKeys []mpc.Bits, queries int) *lookup {
	l, _ := sortTogether(p, entryKeys, entries, queryKeys, queries)
	l.heads = l.fromEntries([]mpc.Bits{p.Ones(entries)})[0]
	return l
}

func (l *lookup) size() int { return l.entries + l.queries }

// fromEntries returns the entries' planes in sorted order, with zeros for the queries.
func (l *lookup) fromEntries(planes []mpc.Bits) []mpc.Bits {
	return l.order.Apply(mpc.Gather(planes, l.size(), func(i int) int {
		if i < l.entries {
			return i
		}
		return -1
	}))
}

// unsort splits sorted planes back into the entries' and the queries'.
func (l *lookup) unsort(sorted []mpc.Bits) (entries, queries []mpc.Bits) {
	all := l.order.Undo(sorted)
	entries = mpc.Gather(all, l.entries, func(i int) int { return i })
	queries = mpc.Gather(all, l.queries, func(i int) int { return l.entries + i })
	return entries, queries
}

// spread copies the head of each group to all of its rows.
func (l *lookup) spread(sorted []mpc.Bits) []mpc.Bits {
	table := slices.Concat(l.p.Inverse(l.heads), l.p.AndEach(l.heads, sorted)) // plane 0: no head yet
	return l.p.Scan(table, l.size(), func(earlier, later []mpc.Bits) []mpc.Bits {
		carried := l.p.AndEach(later[0], earlier)
		return slices.Concat(carried[:1], mpc.Xor(carried[1:], later[1:]))
	})[1:]
}

// forward returns each query's first entry's planes, or zeros if it has none.
func (l *lookup) forward(planes []mpc.Bits) []mpc.Bits {
	_, queries := l.unsort(l.spread(l.fromEntries(planes)))
	return queries
}

// back returns the entries that some wanted query reads from. It is a running OR
// over each group, from its last row to its head.
func (l *lookup) back(wanted mpc.Bits) mpc.Bits {
	n := l.size()
	sorted := l.order.Apply(mpc.Gather([]mpc.Bits{wanted}, n, func(i int) int { return max(i-l.entries, -1) }))
	reverse := func(i int) int { return n - 1 - i }
	// Backwards, a row is in the group of the row before unless that was a head.
	inside := l.p.Inverse(mpc.Gather([]mpc.Bits{l.heads}, n, func(i int) int {
		if i == 0 {
			return -1
		}
		return n - i
	})...)
	table := l.p.Scan(slices.Concat(inside, mpc.Gather(sorted, n, reverse)), n, func(earlier, later []mpc.Bits) []mpc.Bits {
		carried := l.p.AndEach(later[0], earlier)
		return []mpc.Bits{carried[0], l.p.Any(carried[1], later[1])}
	})
	entries, _ := l.unsort(mpc.Gather(table[1:], n, reverse))
	return entries[0]
}

// totals adds up a number over the entries, in sorted order, modulo 2^width. It
// returns the sum before each entry, and for each query the sum before its first
// entry and the sum over its entries.
func (l *lookup) totals(number []mpc.Bits, width int) (before, first, total []mpc.Bits) {
	sums, _ := runningSums(l.p, l.fromEntries(number), l.size())
	running := l.p.ToBits(sums, width)
	entries, queries := l.unsort(slices.Concat(running, l.spread(running)))
	return entries[:width], queries[width:], l.p.Subtract(queries[:width], queries[width:])
}
