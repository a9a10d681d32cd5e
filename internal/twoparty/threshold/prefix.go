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
	start := 0
	for i, run := range q.table.Runs {
		if q.starts, start = append(q.starts, start), start+run.Rows; !listed[i] {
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

// lane returns the table's lane for a place, which is a part and a lane within
// it. It returns false if the row is deleted.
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
	blocks token.Table
	known  []uint64 // of each place, all that both servers know
}

func (q *query) prefix(level int) (_ *Prefix, err error) {
	p, table, lists := q.p, q.table, q.token.Lists
	x := &Prefix{q: q, blocks: token.Table{ID: table.ID}}
	var ends []int // of each list's entries
	for list := range lists.Levels {
		for part, segment := range lists.Segments {
			depth := 0
			for _, block := range segment.Blocks[list][:level+1] {
				depth += block.Rows
				x.Depth = max(x.Depth, depth)
				x.blocks.Runs = append(x.blocks.Runs, block)
				x.known = append(x.known, slices.Repeat([]uint64{uint64(part) << token.LaneBits}, block.Rows)...)
			}
		}
		ends = append(ends, len(x.known))
	}
	all := token.Table{ID: table.ID, Runs: slices.Clone(x.blocks.Runs)}
	var dead []int
	for part := len(lists.Segments); part < len(q.parts); part++ {
		run := table.Runs[q.parts[part][0]]
		all.Runs = append(all.Runs, run)
		for within := range run.Rows {
			place := uint64(part)<<token.LaneBits | uint64(within)
			if _, alive := q.lane(place); !alive {
				dead = append(dead, len(x.known))
			}
			x.known = append(x.known, place)
		}
	}
	if x.Table, err = scan.Open(p, &all, q.pages, dead); err != nil {
		return nil, err
	}

	wanted := []mpc.Bits{x.Alive}
	if len(q.token.Filter.Steps) > 0 && len(q.token.Tables) == 1 {
		passing, err := x.Passing(q.token.Filter)
		if err != nil {
			return nil, err
		}
		wanted = append(wanted, passing)
	}
	// A row counts in the first list whose prefix has it.
	var levels [token.LevelBits][]mpc.Bits
	for list := range len(ends) - 1 {
		planes, err := x.planes(lists.Levels[list])
		if err != nil {
			return nil, err
		}
		later := mpc.NewBits(x.Rows())
		for lane := ends[list]; lane < ends[len(ends)-1]; lane++ {
			later[lane/64] |= 1 << (lane % 64)
		}
		for bit, plane := range planes { // elsewhere, the highest level there can be
			for i := range plane {
				plane[i] = plane[i]&later[i] | p.Public(^later[i])
			}
			levels[bit] = append(levels[bit], plane)
		}
	}
	if len(ends) > 1 {
		// Is that level beyond this one? Low bits that are set in this one cannot say.
		first := bits.TrailingZeros(^uint(level))
		beyond := slices.Concat(levels[first]...)
		for bit := first + 1; bit < len(levels); bit++ {
			if plane := slices.Concat(levels[bit]...); level>>bit&1 == 1 {
				p.And(beyond, beyond, plane)
			} else {
				p.Or(beyond, plane)
			}
		}
		wanted = slices.AppendSeq(wanted, slices.Chunk(beyond, len(x.Alive)))
	}
	x.Alive = p.All(wanted...)
	return x, p.Err()
}

// planes reads a page of planes for the entries. The other rows get zeros.
func (x *Prefix) planes(name token.Page) ([]mpc.Bits, error) {
	planes, starts, start := mpc.NewPlanes(name.Planes, len(x.Alive)), []int{}, 0
	for _, block := range x.blocks.Runs {
		starts, start = append(starts, start), start+block.Rows
	}
	return planes, x.q.pages(&x.blocks, name, func(block int, p page.Page) {
		for bit, plane := range planes {
			plane.Insert(starts[block], p.Flags(page.Flag(bit)), p.Rows)
		}
	})
}

// places returns shares of each row's place.
func (x *Prefix) places() ([]mpc.Bits, error) {
	lanes, err := x.planes(x.q.token.Lists.Lanes)
	places := mpc.Slice(x.known, token.LaneBits+bits.Len(uint(len(x.q.parts)-1)))
	for bit, plane := range places {
		for i := range plane {
			plane[i] = x.q.p.Public(plane[i])
		}
		if bit < len(lanes) {
			plane.Xor(lanes[bit])
		}
	}
	return places, err
}
