package vault

import (
	"slices"

	"blindrank/internal/platform/codec"
	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/schema"
)

// A Segment is the sealed description of the sorted lists of some runs.
//
// Each listed column has two lists, of its highest and of its lowest values. Both
// start with the rows where it is NULL, NaN or infinite. An entry has its row's
// cells under fresh masks, so S1 cannot link it to the row.
type Segment struct {
	ID      token.ID
	Runs    []token.ID
	Rows    int   // that were live
	Length  int   // of each list, a multiple of 64
	Carried []int // the columns whose cells the entries have
	Lists   []List

	runs []int // where Runs are in the snapshot's
}

// A List is one sorted list.
type List struct {
	Column     int
	Descending bool
	// Beyond has, for each level, the order cell of the first row past it.
	Beyond [token.Levels]Bound
}

// A Bound is an order cell. It is not Valid if the row is NULL, NaN or infinite.
type Bound struct {
	Cell  int64
	Valid bool
}

// sixtyFourths is each level's depth, as a part of a list.
var sixtyFourths = [token.Levels + 1]int{0, 1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64}

// depth returns the number of entries before a level.
func (s *Segment) depth(level int) int { return s.Length / 64 * sixtyFourths[level] }

// Code implements codec.Message.
func (s *Segment) Code(c *codec.Codec) {
	codec.List(c, &s.Runs, (*token.ID).Code)
	c.Int(&s.Rows)
	c.Int(&s.Length)
	codec.List(c, &s.Carried, func(column *int, c *codec.Codec) { c.Int(column) })
	codec.List(c, &s.Lists, func(l *List, c *codec.Codec) {
		c.Int(&l.Column)
		c.Bool(&l.Descending)
		for i := range l.Beyond {
			c.Int64(&l.Beyond[i].Cell)
			c.Bool(&l.Beyond[i].Valid)
		}
	})
}

// List returns the number of a column's list, or −1.
func (s *Segment) List(column int, descending bool) int {
	return slices.IndexFunc(s.Lists, func(l List) bool { return l.Column == column && l.Descending == descending })
}

// blocksOf returns a list's blocks, one for each level. A block has pages as a run does.
func (v *Vault) blocksOf(s *Segment, list int) (blocks [token.Levels]token.Run) {
	for level := range blocks {
		blocks[level] = token.Run{ID: v.Keys.BlockID(s.ID, list*token.Levels+level), Rows: s.depth(level+1) - s.depth(level)}
	}
	return blocks
}

// levelPage names the page that says at which level a list has each entry's row.
func (v *Vault) levelPage(t *schema.Table, l List) token.Page {
	return token.Page{ID: v.Keys.LevelID(t.Number, l.Column, l.Descending), Planes: token.LevelBits}
}

// lanePage names the page that has the lane of each entry's row.
func (v *Vault) lanePage(t *schema.Table) token.Page {
	return token.Page{ID: v.Keys.LevelID(t.Number, 0, false), Planes: token.LaneBits}
}

// Lists returns a token's part for some lists, which every segment must have.
// Its bounds are left to the caller.
func (v *Vault) Lists(s *Snapshot, wanted []List) *token.Lists {
	lists := &token.Lists{Lanes: v.lanePage(s.Table)}
	for _, l := range wanted {
		lists.Levels = append(lists.Levels, v.levelPage(s.Table, l))
	}
	for _, segment := range s.Segments {
		part := token.Segment{Runs: segment.runs}
		for _, l := range wanted {
			part.Blocks = append(part.Blocks, v.blocksOf(segment, segment.List(l.Column, l.Descending)))
		}
		lists.Segments = append(lists.Segments, part)
	}
	return lists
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
		if len(segment.runs) == len(segment.Runs) && 8*live >= 7*segment.Rows {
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

// Entries returns the size of one list's prefix down to a level, in all segments.
func (s *Snapshot) Entries(level int) (entries int) {
	for _, segment := range s.Segments {
		entries += segment.depth(level + 1)
	}
	return entries
}
