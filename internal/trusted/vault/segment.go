package vault

import (
	"slices"

	"blindrank/internal/platform/codec"
	"blindrank/internal/protocol/token"
)

// Levels is the number of blocks in a sorted list, and so of halting depths.
const Levels = 12

// A Segment is the sealed description of the sorted lists of some runs. An entry has
// its row's cells and place under fresh masks, so S1 cannot link it to the row.
type Segment struct {
	ID      token.ID
	Runs    []token.ID
	Rows    int   // that were live
	Carried []int // the columns whose cells the entries have
	Lists   []List

	runs     []int // where Runs are in the snapshot's
	outdated bool  // of format 1 or 2, whose entries have no place
}

// A ListName says which of a column's lists is meant.
type ListName struct {
	Column int
	Order  Order
}

// An Order is that of a list. In each, rows that tie go by falling priority.
type Order uint8

const (
	// Ascending and Descending start with the NaNs and infinities, which may come first in
	// any sum. The finite values follow, and then the NULLs.
	Ascending Order = iota
	Descending
	// NullsFirst has the NULLs, and then the other rows. Only a nullable column has it.
	NullsFirst
)

// A List is the first rows in some order.
type List struct {
	ListName
	Length int // a multiple of 64
	// Beyond has, for each level, the first row past it.
	Beyond [Levels]Bound
}

// A Bound is a row of a list. Its class is Finite, Null, or 0 for any other.
type Bound struct {
	Class    token.Class
	Cell     int64
	Priority int
}

// These give each level's depth, in sixty-fourths of a list. A list of NULLs stays shallow
// until the last level, as most rankings that read it need few of its entries or none.
var (
	valueDepths = [Levels + 1]int{0, 1, 2, 4, 6, 8, 12, 16, 24, 32, 40, 48, 64}
	nullDepths  = [Levels + 1]int{0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 64}
)

// Depth returns the number of entries before a level.
func (l *List) Depth(level int) int {
	if l.Order == NullsFirst {
		return l.Length / 64 * nullDepths[level]
	}
	return l.Length / 64 * valueDepths[level]
}

// Code implements codec.Message. It starts with an empty list, where the earlier formats had the runs.
func (s *Segment) Code(c *codec.Codec) {
	var earlier []token.ID
	codec.List(c, &earlier, (*token.ID).Code)
	if len(earlier) > 0 {
		s.outdated = true
		skipEarlierSegment(c)
		return
	}
	codec.List(c, &s.Runs, (*token.ID).Code)
	c.Int(&s.Rows)
	codec.List(c, &s.Carried, func(column *int, c *codec.Codec) { c.Int(column) })
	codec.List(c, &s.Lists, func(l *List, c *codec.Codec) {
		c.Int(&l.Column)
		codec.Byte(c, &l.Order)
		c.Int(&l.Length)
		for i := range l.Beyond {
			codec.Byte(c, &l.Beyond[i].Class)
			c.Int64(&l.Beyond[i].Cell)
			c.Int(&l.Beyond[i].Priority)
		}
	})
}

// skipEarlierSegment reads past two numbers, the carried columns and the lists.
func skipEarlierSegment(c *codec.Codec) {
	c.Fixed(make([]byte, 8))
	codec.List(c, new([][4]byte), func(column *[4]byte, c *codec.Codec) { c.Fixed(column[:]) })
	codec.List(c, new([][5 + 9*Levels]byte), func(list *[5 + 9*Levels]byte, c *codec.Codec) { c.Fixed(list[:]) })
}

// List returns the number of a list, or −1.
func (s *Segment) List(name ListName) int {
	return slices.IndexFunc(s.Lists, func(l List) bool { return l.ListName == name })
}

// Blocks returns a list's blocks, one for each level. A block has pages as a run does.
func (v *Vault) Blocks(s *Segment, list int) (blocks [Levels]token.Run) {
	l := &s.Lists[list]
	for level := range blocks {
		blocks[level] = token.Run{ID: v.Keys.BlockID(s.ID, list*Levels+level), Rows: l.Depth(level+1) - l.Depth(level), Placed: true}
	}
	return blocks
}

// adopt keeps the segments that are still of use: those that have all their runs,
// and have lost at most an eighth of their rows. The rest are stale.
func (s *Snapshot) adopt(segments []*Segment) {
	if len(segments) == 0 {
		return
	}
	runs := s.split()
	for _, segment := range segments {
		live := 0
		for _, id := range segment.Runs {
			if i := slices.IndexFunc(s.Runs, func(run token.Run) bool { return run.ID == id }); i >= 0 {
				segment.runs = append(segment.runs, i)
				live += runs[i].Rows
			}
		}
		if !segment.outdated && len(segment.runs) == len(segment.Runs) && 8*live >= 7*segment.Rows {
			s.Segments = append(s.Segments, segment)
		} else {
			s.stale = append(s.stale, segment.ID)
		}
	}
}

// Listed returns the number of rows that had sorted lists made of them.
func (s *Snapshot) Listed() (rows int) {
	for _, segment := range s.Segments {
		rows += segment.Rows
	}
	return rows
}

// HadLists reports whether the table has sorted lists that are of no more use, and that
// compaction has yet to replace.
func (s *Snapshot) HadLists() bool { return len(s.stale) > 0 }
