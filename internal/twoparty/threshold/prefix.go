package threshold

import (
	"math/bits"
	"slices"

	"blindrank/internal/protocol/page"
	"blindrank/internal/protocol/token"
	"blindrank/internal/twoparty/mpc"
	"blindrank/internal/twoparty/scan"
)

// A query is one server's view of a token with lists.
type query struct {
	p      *mpc.Party
	token  *token.Token
	table  *token.Table // the root
	pages  scan.Pages
	dead   []int
	starts []int // the first lane of each of the table's runs
	// parts has the runs of each segment, and then each run that is in none.
	parts [][]int
}

func newQuery(p *mpc.Party, t *token.Token, pages scan.Pages, dead []int) *query {
	q := &query{p: p, token: t, table: &t.Tables[t.Root()], pages: pages, dead: dead}
	listed := map[int]bool{}
	for _, segment := range t.Lists.Segments {
		q.parts = append(q.parts, segment.Runs)
		for _, run := range segment.Runs {
			listed[run] = true
		}
	}
	q.starts = q.table.Starts()
	for i := range q.table.Runs {
		if !listed[i] {
			q.parts = append(q.parts, []int{i})
		}
	}
	return q
}

// entries returns the size of a level's prefix of all lists.
func (q *query) entries(level int) (n int) {
	for _, segment := range q.token.Lists.Segments {
		for _, list := range segment.Blocks {
			for _, block := range list[:level+1] {
				n += block.Rows
			}
		}
	}
	return n
}

// placeOf names a row by its part, and its lane within that part.
func placeOf(part, within int) uint64 { return uint64(part)<<token.LaneBits | uint64(within) }

// lane returns the table's lane for a place, or false if the row is deleted.
func (q *query) lane(place uint64) (int, bool) {
	part, within := int(place>>token.LaneBits), int(place&(1<<token.LaneBits-1))
	if part >= len(q.parts) {
		return 0, false
	}
	for _, run := range q.parts[part] {
		if rows := q.table.Runs[run].Rows; within >= rows {
			within -= rows
			continue
		}
		_, dead := slices.BinarySearch(q.dead, q.starts[run]+within)
		return q.starts[run] + within, !dead
	}
	return 0, false
}

// A Prefix is the entries of every list down to a level, list by list, and then
// the rows that are in no segment. Those that are Alive are distinct, and pass
// the filter of a token of one table.
type Prefix struct {
	*scan.Table
	Depth int // the most entries that it has of one list

	q      *query
	blocks token.Table // the entries, with each block as a run
	ends   []int       // the lane after each list's last entry
	// known has, of each row's place, all that both servers know: the part for an
	// entry, and the whole for a row that is in no segment.
	known []uint64
}

// prefix reads the lists down to a level.
func (q *query) prefix(level int) (*Prefix, error) {
	x := &Prefix{q: q, blocks: token.Table{ID: q.table.ID}}
	x.addEntries(level)
	unlisted, dead := x.addUnlisted()
	all := token.Table{ID: q.table.ID, Runs: slices.Concat(x.blocks.Runs, unlisted)}
	table, err := scan.Open(q.p, &all, q.pages, dead)
	if err != nil {
		return nil, err
	}
	x.Table = table

	wanted := []mpc.Bits{x.Alive}
	if len(q.token.Filter.Steps) > 0 && len(q.token.Tables) == 1 {
		passing, err := x.Passing(q.token.Filter)
		if err != nil {
			return nil, err
		}
		wanted = append(wanted, passing)
	}
	unseen, err := x.notInEarlierLists(level)
	if err != nil {
		return nil, err
	}
	x.Alive = q.p.All(append(wanted, unseen...)...)
	return x, q.p.Err()
}

// addEntries lays out each list's blocks down to a level, segment by segment.
func (x *Prefix) addEntries(level int) {
	lists := x.q.token.Lists
	for list := range lists.Levels {
		for part, segment := range lists.Segments {
			depth := 0
			for _, block := range segment.Blocks[list][:level+1] {
				depth += block.Rows
				x.blocks.Runs = append(x.blocks.Runs, block)
			}
			x.known = append(x.known, slices.Repeat([]uint64{placeOf(part, 0)}, depth)...)
			x.Depth = max(x.Depth, depth)
		}
		x.ends = append(x.ends, len(x.known))
	}
}

// addUnlisted lays out the runs that are in no segment. It returns them, and the
// prefix's lanes of their deleted rows.
func (x *Prefix) addUnlisted() (runs []token.Run, dead []int) {
	q := x.q
	for part := len(q.token.Lists.Segments); part < len(q.parts); part++ {
		run := q.table.Runs[q.parts[part][0]]
		runs = append(runs, run)
		for within := range run.Rows {
			place := placeOf(part, within)
			if _, alive := q.lane(place); !alive {
				dead = append(dead, len(x.known))
			}
			x.known = append(x.known, place)
		}
	}
	return runs, dead
}

// notInEarlierLists makes a row count only in the first list whose prefix has it.
// It returns a plane for each list but the last, which is clear for the entries
// of later lists whose rows that list has too.
func (x *Prefix) notInEarlierLists(level int) ([]mpc.Bits, error) {
	p, lists := x.q.p, len(x.ends)
	if lists == 1 {
		return nil, nil
	}
	// levels has each entry's row's level in each of those lists, end to end.
	var levels [token.LevelBits]mpc.Bits
	for list := range lists - 1 {
		planes, err := x.planes(x.q.token.Lists.Levels[list])
		if err != nil {
			return nil, err
		}
		later := mpc.NewBits(x.Rows())
		for lane := x.ends[list]; lane < x.ends[lists-1]; lane++ {
			later[lane/64] |= 1 << (lane % 64)
		}
		for bit, plane := range planes {
			for i := range plane { // all other lanes get the highest level there can be
				plane[i] = plane[i]&later[i] | p.Public(^later[i])
			}
			levels[bit] = append(levels[bit], plane...)
		}
	}
	beyond := greater(p, levels[:], level)
	return slices.Collect(slices.Chunk(beyond, len(x.Alive))), nil
}

// greater returns number > bound, for a public bound with some bit clear. It
// spoils the number.
func greater(p *mpc.Party, number []mpc.Bits, bound int) mpc.Bits {
	// The number cannot exceed the bound in the low bits that the bound has set.
	first := bits.TrailingZeros(^uint(bound))
	result := number[first]
	for bit := first + 1; bit < len(number); bit++ {
		if bound>>bit&1 == 1 {
			p.And(result, result, number[bit])
		} else {
			p.Or(result, number[bit])
		}
	}
	return result
}

// planes reads a page of planes for the entries. The other rows get zeros.
func (x *Prefix) planes(name token.Page) ([]mpc.Bits, error) {
	planes := mpc.NewPlanes(name.Planes, len(x.Alive))
	starts := x.blocks.Starts()
	return planes, x.q.pages(&x.blocks, name, func(block int, p page.Page) {
		for bit, plane := range planes {
			plane.Insert(starts[block], p.Flags(page.Flag(bit)), p.Rows)
		}
	})
}

// places returns shares of each row's place.
func (x *Prefix) places() ([]mpc.Bits, error) {
	lanes, err := x.planes(x.q.token.Lists.Lanes)
	if err != nil {
		return nil, err
	}
	places := mpc.Slice(x.known, token.LaneBits+bits.Len(uint(len(x.q.parts)-1)))
	for bit, plane := range places {
		for i := range plane {
			plane[i] = x.q.p.Public(plane[i])
		}
		if bit < len(lanes) {
			plane.Xor(lanes[bit])
		}
	}
	return places, nil
}
