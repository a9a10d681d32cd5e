package token

import "blindrank/internal/platform/codec"

const (
	// Levels is the number of blocks in a sorted list, and so of halting depths.
	Levels = 12
	// LevelBits holds a level, or Levels for a row that is not in a list.
	LevelBits = 4
	// LaneBits holds a row's lane in its segment.
	LaneBits = 20
)

// Lists asks for the threshold method, over the sorted lists that the first key
// uses of the root table. Runs that are in no segment are scanned.
type Lists struct {
	Segments []Segment
	// Levels has, for each list, the page that gives any entry's row's level in it.
	Levels []Page
	Lanes  Page // gives an entry's row's lane
	// Bounds has an AtLeast test of the first key for each level. Its constant is
	// the best sum that a row beyond that level can have.
	Bounds [Levels]Step
	// Level is the one to read in a join, which has no bounds.
	Level int
}

// A Segment is some runs that have sorted lists together.
type Segment struct {
	Runs []int // indexes into the table's Runs
	// Blocks has each list's entries, which have pages as runs do.
	Blocks [][Levels]Run
}

func (l *Lists) code(c *codec.Codec, runs int) {
	codec.List(c, &l.Levels, (*Page).code)
	codec.List(c, &l.Segments, func(s *Segment, c *codec.Codec) {
		codec.List(c, &s.Runs, func(run *int, c *codec.Codec) {
			c.Int(run)
			c.Require(*run < runs)
		})
		codec.List(c, &s.Blocks, func(list *[Levels]Run, c *codec.Codec) {
			for i := range list {
				list[i].Code(c)
			}
			c.Require(list[0].Rows > 0) // so that no prefix is empty
		})
		c.Require(len(s.Blocks) == len(l.Levels))
	})
	l.Lanes.code(c)
	c.Int(&l.Level)
	c.Require(len(l.Segments) > 0 && l.Level < Levels)
	for i := range l.Bounds {
		l.Bounds[i].code(c)
	}
	c.Require(l.Lanes.Planes == LaneBits)
	for _, page := range l.Levels {
		c.Require(page.Planes == LevelBits)
	}
}
