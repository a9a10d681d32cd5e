package lister

import (
	"cmp"
	"math"
	"slices"

	"blindrank/internal/protocol/page"
	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/cell"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/vault"
)

const maxPriority = 1<<token.PriorityBits - 1

// An entry is a row, with its place in one list's order: by major, and then by minor.
type entry struct {
	major uint64
	minor uint32 // its group, and below that its priority inverted
	lane  int32
}

func (a entry) compare(b entry) int {
	if a.major != b.major {
		return cmp.Compare(a.major, b.major)
	}
	return cmp.Compare(a.minor, b.minor)
}

// A column is the cells of one column of a segment, and what orders them.
type column struct {
	cells, places page.Page
	finite        schema.Range
}

func (c *column) bound(lane int) vault.Bound {
	b := vault.Bound{Priority: int(c.places.Cell(lane) & maxPriority)}
	switch value := c.cells.Cell(lane); {
	case c.cells.Has(lane, page.Null):
		b.Class = token.Null
	case value >= c.finite.Min && value <= c.finite.Max:
		b.Class, b.Cell = token.Finite, value
	}
	return b
}

func (c *column) entry(lane int, order vault.Order) entry {
	b := c.bound(lane)
	var major uint64
	var group uint32 // parts the finite values at either end from the other classes
	switch {
	case order == vault.NullsFirst:
		if b.Class != token.Null {
			group = 1
		}
	case b.Class == token.Null:
		major, group = math.MaxUint64, 2
	case b.Class == token.Finite:
		major, group = majorOf(b.Cell, order), 1
	}
	return entry{major, minorOf(group, b.Priority), int32(lane)}
}

func majorOf(cell int64, order vault.Order) uint64 {
	if order == vault.Descending {
		cell = ^cell
	}
	return uint64(cell) ^ 1<<63
}

func minorOf(group uint32, priority int) uint32 {
	return group<<token.PriorityBits | uint32(maxPriority-priority)
}

// sort adds a column's lists.
func (l *lister) sort(definition *schema.Column, cells page.Page) {
	c := &column{cells: cells, places: l.places, finite: cell.Of(definition).Finite()}
	l.add(c, vault.List{ListName: vault.ListName{Column: definition.Number, Order: vault.Ascending}, Length: l.Rows / listShare / 64 * 64})
	l.add(c, vault.List{ListName: vault.ListName{Column: definition.Number, Order: vault.Descending}, Length: l.Rows / listShare / 64 * 64})
	if !definition.NotNull {
		l.add(c, vault.List{ListName: vault.ListName{Column: definition.Number, Order: vault.NullsFirst}, Length: max(1, l.Rows/nullListShare/64) * 64})
	}
}

func (l *lister) add(c *column, list vault.List) {
	first := l.first(c, list.Order, list.Length+1)
	lanes := make([]int32, list.Length)
	for i := range lanes {
		lanes[i] = first[i].lane
	}
	for level := range list.Beyond {
		list.Beyond[level] = c.bound(int(first[list.Depth(level+1)].lane))
	}
	l.segment.Lists = append(l.segment.Lists, list)
	l.entries = append(l.entries, lanes)
}

// first returns at least the first n live rows, in order, until it is next called. A
// sample spares sorting the rest.
func (l *lister) first(c *column, order vault.Order, n int) []entry {
	const stride = 64
	last := entry{major: math.MaxUint64, minor: math.MaxUint32}
	sample := l.upTo(c, order, last, stride)
	cut := (n/stride + 32) * 9 / 8 // with room for the sample's error
	if cut < len(sample) {
		if first := l.upTo(c, order, sample[cut], 1); len(first) >= n {
			return first
		}
	}
	return l.upTo(c, order, last, 1)
}

// upTo sorts the live rows that are no later than some entry, of the lanes a stride apart.
func (l *lister) upTo(c *column, order vault.Order, last entry, stride int) []entry {
	entries, dead, nulls := l.room.entries[:0], l.Dead, c.cells.Flags(page.Null)
	for lane := 0; lane < l.lanes; lane += stride {
		if nulls[lane>>3]>>(lane&7)&1 == 0 && c.surelyAfter(lane, order, last) {
			continue
		}
		for len(dead) > 0 && dead[0] < lane {
			dead = dead[1:]
		}
		e := c.entry(lane, order)
		if e.compare(last) <= 0 && (len(dead) == 0 || dead[0] != lane) {
			entries = append(entries, e)
		}
	}
	l.room.entries = entries
	l.room.sort()
	return l.room.entries
}

// surelyAfter is a quick test that passes over most rows that are not NULL.
func (c *column) surelyAfter(lane int, order vault.Order, last entry) bool {
	if order == vault.NullsFirst {
		return minorOf(1, int(c.places.Cell(lane)&maxPriority)) > last.minor
	}
	value := c.cells.Cell(lane)
	return majorOf(value, order) > last.major && value >= c.finite.Min && value <= c.finite.Max
}

// A sortingRoom has some entries, and as much memory again to sort them in.
type sortingRoom struct{ entries, spare []entry }

// sort is a radix sort from the least byte up, which skips the bytes that all entries share.
func (r *sortingRoom) sort() {
	var differs entry
	for _, e := range r.entries {
		differs.major |= e.major ^ r.entries[0].major
		differs.minor |= e.minor ^ r.entries[0].minor
	}
	r.spare = slices.Grow(r.spare[:0], len(r.entries))[:len(r.entries)]
	for place := range entryDigits {
		if differs.digit(place) == 0 {
			continue
		}
		var starts [256]int
		for _, e := range r.entries {
			starts[e.digit(place)]++
		}
		start := 0
		for digit, count := range starts {
			starts[digit] = start
			start += count
		}
		for _, e := range r.entries {
			r.spare[starts[e.digit(place)]] = e
			starts[e.digit(place)]++
		}
		r.entries, r.spare = r.spare, r.entries
	}
}

const entryDigits = 4 + 8

func (a entry) digit(place int) uint8 {
	if place < 4 {
		return uint8(a.minor >> (8 * uint(place) & 31))
	}
	return uint8(a.major >> (8 * uint(place-4) & 63))
}
