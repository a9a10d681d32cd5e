package twopartytest

import (
	"cmp"
	"math"
	"slices"

	"blindrank/internal/protocol/token"
)

// blockEnds says how many entries a list has down to each level.
var blockEnds = [token.Levels]int{2, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128}

// Listed is a token of one table that has sorted lists.
type Listed struct {
	*token.Token
	// Unlisted has the lanes of the rows that are in no segment.
	Unlisted []int

	lists [][]int // the lanes of each list of each segment, in order
}

// Prefix returns the lanes of the distinct rows down to a level, and the number
// of entries that they have.
func (l *Listed) Prefix(level int) (lanes []int, entries int) {
	for _, list := range l.lists {
		lanes = append(lanes, list[:blockEnds[level]]...)
	}
	entries = len(lanes)
	lanes = append(lanes, l.Unlisted...)
	slices.Sort(lanes)
	return slices.Compact(lanes), entries
}

// Depth returns the number of each list's entries down to a level.
func (*Listed) Depth(level int) int { return blockEnds[level] }

// Listed makes the first table, and a token that ranks it by a sum with a sorted
// list for each term. Its bounds are those of the threshold rule.
func (r *Random) Listed() *Listed {
	table := r.Table(90, r.IntN(4), 60+r.IntN(40), 130+r.IntN(70))
	key := token.Key{Sum: r.Sum([]int{0}, Required, Required, Optional), NullsFirst: r.chance(0.3)}
	lists := &token.Lists{Lanes: token.Page{ID: token.RandomID(), Planes: token.LaneBits}}
	for range key.Terms {
		lists.Levels = append(lists.Levels, token.Page{ID: token.RandomID(), Planes: token.LevelBits})
	}
	for level := range lists.Bounds {
		lists.Bounds[level] = token.Step{Op: token.AtLeast, Enable: true}
	}
	l := &Listed{
		Token:    &token.Token{Operation: token.Top, Tables: []token.Table{table}, Keys: []token.Key{key}, K: Pick(r, 1, 1, 2, 4, 16), Lists: lists},
		Unlisted: lanesOf(&table, []int{1}),
	}
	r.addSegment(l, []int{0, 2})
	r.addSegment(l, []int{3})
	return l
}

func lanesOf(table *token.Table, runs []int) (lanes []int) {
	for _, run := range runs {
		for i := range table.Runs[run].Rows {
			lanes = append(lanes, table.Starts()[run]+i)
		}
	}
	return lanes
}

// score returns a term's value in a row. Lists start with the NULLs that are not filled.
func (d *Data) score(term token.Addend, lane int) int64 {
	s := d.Sum(token.Sum{Terms: []token.Addend{term}}, Tuple{0: lane})
	if s.Kind == Null {
		return math.MaxInt64
	}
	return int64(s.N)
}

func (d *Data) addSegment(l *Listed, runs []int) {
	key, lanes := l.Keys[0], lanesOf(&l.Tables[0], runs)
	var lists [][]int
	for _, term := range key.Terms {
		lists = append(lists, slices.SortedStableFunc(slices.Values(lanes), func(a, b int) int {
			return cmp.Compare(d.score(term, b), d.score(term, a))
		}))
	}
	segment := token.Segment{Runs: runs, Blocks: make([][token.Levels]token.Run, len(lists))}
	start := 0
	for level, end := range blockEnds {
		bound := &l.Lists.Bounds[level]
		best := key.Offset
		for i, list := range lists {
			segment.Blocks[i][level] = d.newBlock(l.Lists, list[start:end], lanes, lists)
			next := d.score(key.Terms[i], list[end])
			bound.Enable = bound.Enable && next != math.MaxInt64
			best += uint64(next)
		}
		bound.Constant = max(bound.Constant, best)
		bound.Top = bound.Constant>>63 == 1
		start = end
	}
	l.Lists.Segments = append(l.Lists.Segments, segment)
	l.lists = append(l.lists, lists...)
}

// newBlock stores some entries: their rows, their lanes in the segment, and their
// levels in each of its lists.
func (d *Data) newBlock(names *token.Lists, entries, segment []int, lists [][]int) token.Run {
	var rows []Row
	for _, lane := range entries {
		rows = append(rows, d.Tables[0][lane])
	}
	block := d.newRun(rows)
	add := func(name token.Page, number int) {
		id := [2]token.ID{name.ID, block.ID}
		d.numbers[id] = append(d.numbers[id], uint64(number))
	}
	for _, lane := range entries {
		add(names.Lanes, slices.Index(segment, lane))
		for i, list := range lists {
			level, _ := slices.BinarySearch(blockEnds[:], slices.Index(list, lane)+1)
			add(names.Levels[i], level)
		}
	}
	return block
}
