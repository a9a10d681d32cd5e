package vault

import (
	"cmp"
	"math"
	"slices"

	"blindrank/internal/protocol/page"
	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/cell"
	"blindrank/internal/trusted/schema"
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

func (c *column) bound(lane int) Bound {
	b := Bound{Priority: int(c.places.Cell(lane) & maxPriority)}
	switch value := c.cells.Cell(lane); {
	case c.cells.Has(lane, page.Null):
		b.Class = token.Null
	case value >= c.finite.Min && value <= c.finite.Max:
		b.Class, b.Cell = token.Finite, value
	}
	return b
}

func (c *column) entry(lane int, order Order) entry {
	b := c.bound(lane)
	var major uint64
	var group uint32 // parts the finite values at either end from the other classes
	switch {
	case order == NullsFirst:
		if b.Class != token.Null {
			group = 1
		}
	case b.Class == token.Null:
		major, group = math.MaxUint64, 2
	case b.Class == token.Finite:
		major, group = uint64(b.Cell)^1<<63, 1
		if order == Descending {
			major = ^major
		}
	}
	return entry{major, group<<token.PriorityBits | uint32(maxPriority-b.Priority), int32(lane)}
}

// sort adds a column's lists.
func (l *lister) sort(definition *schema.Column, cells page.Page) {
	c := &column{cells: cells, places: l.places, finite: cell.Of(definition).Finite()}
	l.add(c, List{ListName: ListName{definition.Number, Ascending}, Length: l.Rows / listShare / 64 * 64})
	l.add(c, List{ListName: ListName{definition.Number, Descending}, Length: l.Rows / listShare / 64 * 64})
	if !definition.NotNull {
		l.add(c, List{ListName: ListName{definition.Number, NullsFirst}, Length: max(1, l.Rows/nullListShare/64) * 64})
	}
}

func (l *lister) add(c *column, list List) {
	first := l.first(c, list.Order, list.Length+1)
	lanes := make([]int32, list.Length)
	for i := range lanes {
		lanes[i] = first[i].lane
	}
	for level := range list.Beyond {
		list.Beyond[level] = c.bound(int(first[list.depth(level+1)].lane))
	}
	l.segment.Lists = append(l.segment.Lists, list)
	l.entries = append(l.entries, lanes)
}

// first returns at least the first n live rows, in order. A sample spares sorting the rest.
func (l *lister) first(c *column, order Order, n int) []entry {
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
func (l *lister) upTo(c *column, order Order, last entry, stride int) (entries []entry) {
	dead := l.Dead
	for lane := 0; lane < l.lanes; lane += stride {
		for len(dead) > 0 && dead[0] < lane {
			dead = dead[1:]
		}
		e := c.entry(lane, order)
		if e.compare(last) <= 0 && (len(dead) == 0 || dead[0] != lane) {
			entries = append(entries, e)
		}
	}
	slices.SortFunc(entries, entry.compare)
	return entries
}
