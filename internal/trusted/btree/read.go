package btree

import (
	"context"
	"errors"
	"maps"
	"math"
	"slices"
	"sort"

	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/trusted/retrieve"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/seal"
	"blindrank/internal/trusted/sidecar"
	"blindrank/internal/trusted/vault"
	"blindrank/internal/twoparty/pir"
)

// ErrTooMany reports a read that would pass its Reader's Most.
var ErrTooMany = errors.New("too many entries match")

// A Reader reads one tree in one snapshot. It gives the entries of live rows, with their
// lanes in that snapshot, and knows nothing of the loose rows.
type Reader struct {
	// Most is how many entries may be read because they all match, or all tie.
	Most int
	// Cost is what its fetches have taken between the servers.
	Cost enginewire.Cost

	vault    *vault.Vault
	conn     *sidecar.Conn
	snapshot *vault.Snapshot
	tree     *schema.Tree
	pieces   []*piece
	pages    map[int][]Entry // that it has fetched, with the pieces laid end to end
	asked    bool
}

// NewReader returns a reader that has a session of the sidecar compare its keys.
func NewReader(v *vault.Vault, conn *sidecar.Conn, s *vault.Snapshot, tree *schema.Tree) *Reader {
	pieces, _ := cover(s, tree)
	return &Reader{Most: math.MaxInt, vault: v, conn: conn, snapshot: s, tree: tree, pieces: pieces, pages: map[int][]Entry{}}
}

// A span is the pages of one piece that may have entries of one range.
type span struct {
	piece      *piece
	number     int // of the range
	first, end int
}

// locate finds some ranges in the directories. It asks no server.
func (r *Reader) locate(ctx context.Context, ranges []Range) (spans []span, err error) {
	var firsts []schema.Row
	for _, p := range r.pieces {
		for _, line := range p.Directory {
			key, _, err := decodeKey(r.tree, line.First)
			if err != nil {
				return nil, err
			}
			firsts = append(firsts, key)
		}
	}
	if len(firsts) == 0 {
		return nil, nil
	}
	ranks, intervals, err := r.rankAmong(ctx, firsts, ranges)
	if err != nil {
		return nil, err
	}
	for _, p := range r.pieces {
		own := ranks[:len(p.Directory)]
		ranks = ranks[len(own):]
		for number, in := range intervals {
			// The last page that starts before the range may end within it.
			s := span{piece: p, number: number, first: max(0, sort.SearchInts(own, in.low)-1), end: sort.SearchInts(own, in.high)}
			if in.low < in.high && s.first < s.end {
				spans = append(spans, s)
			}
		}
	}
	return spans, nil
}

// surely returns how many entries some spans have in their inner pages, which lie wholly in their ranges.
func surely(spans []span) (entries int) {
	for _, s := range spans {
		for page := s.first + 1; page < s.end-1; page++ {
			entries += s.piece.Directory[page].Entries
		}
	}
	return entries
}

// AtLeast returns a lower bound on the entries in some ranges, from the directories alone.
// Those of deleted rows count.
func (r *Reader) AtLeast(ctx context.Context, ranges []Range) (int, error) {
	spans, err := r.locate(ctx, ranges)
	return surely(spans), err
}

// cut returns the start of a span, or if backward its end, with room for so many entries of its range.
func (s span) cut(entries int, backward bool) span {
	pages := 1 // which may have none
	for ; pages < s.end-s.first && entries > 0; pages++ {
		page := s.first + pages
		if backward {
			page = s.end - 1 - pages
		}
		entries -= s.piece.Directory[page].Entries
	}
	if backward {
		s.first = s.end - pages
	} else {
		s.end = s.first + pages
	}
	return s
}

// All returns the entries in some ranges, each once.
func (r *Reader) All(ctx context.Context, ranges []Range) ([]Entry, error) {
	entries, _, err := r.scan(ctx, ranges, math.MaxInt, false)
	return entries, err
}

// scan returns at least the first n entries of each range in each piece, or if backward
// the last. It reports whether those are all that the ranges have.
func (r *Reader) scan(ctx context.Context, ranges []Range, n int, backward bool) (entries []Entry, complete bool, err error) {
	spans, err := r.locate(ctx, ranges)
	if err != nil {
		return nil, false, err
	}
	if n == math.MaxInt && surely(spans) > r.Most {
		return nil, false, ErrTooMany
	}
	for room := n; ; room *= 4 { // deleted rows may have taken it up
		cuts := make([]span, len(spans))
		for i, s := range spans {
			cuts[i] = s.cut(room, backward)
		}
		found, err := r.within(ctx, cuts, ranges)
		if err != nil {
			return nil, false, err
		}
		enough := true
		for i := range spans {
			enough = enough && (cuts[i] == spans[i] || len(found[i]) >= n)
		}
		if enough {
			return distinct(slices.Concat(found...)), slices.Equal(cuts, spans), nil
		}
	}
}

// distinct drops the repeats that overlapping ranges give.
func distinct(entries []Entry) []Entry {
	seen := make(map[int]bool, len(entries))
	return slices.DeleteFunc(entries, func(e Entry) bool {
		repeat := seen[e.Lane]
		seen[e.Lane] = true
		return repeat
	})
}

// within returns, for each span, the entries of its pages that are in its range.
func (r *Reader) within(ctx context.Context, spans []span, ranges []Range) ([][]Entry, error) {
	if err := r.fetch(ctx, spans); err != nil {
		return nil, err
	}
	// Only the pages at a span's ends can have entries outside its range.
	var keys []schema.Row
	starts := map[int]int{} // of each such page's entries, in keys
	for _, s := range spans {
		for _, page := range []int{s.piece.firstPage + s.first, s.piece.firstPage + s.end - 1} {
			if _, listed := starts[page]; !listed {
				starts[page] = len(keys)
				for _, e := range r.pages[page] {
					keys = append(keys, e.Key)
				}
			}
		}
	}
	found := make([][]Entry, len(spans))
	if len(spans) == 0 {
		return found, nil
	}
	ranks, intervals, err := r.rankAmong(ctx, keys, ranges)
	if err != nil {
		return nil, err
	}
	for i, s := range spans {
		for page := s.piece.firstPage + s.first; page < s.piece.firstPage+s.end; page++ {
			entries := r.pages[page]
			if start, listed := starts[page]; listed {
				own, in := ranks[start:][:len(entries)], intervals[s.number]
				entries = entries[sort.SearchInts(own, in.low):sort.SearchInts(own, in.high)]
			}
			found[i] = append(found[i], entries...)
		}
	}
	return found, nil
}

// minPages is the fewest that the servers see fetched. They also see at least two for each
// piece, which is the most that one value of a unique key can need.
const minPages = 4

// fetch gets the pages of some spans that it lacks. A reader's first call always asks the
// servers, so that they cannot tell a range that the directories show to be empty.
func (r *Reader) fetch(ctx context.Context, spans []span) error {
	owners := map[int]*piece{}
	for _, s := range spans {
		for page := s.piece.firstPage + s.first; page < s.piece.firstPage+s.end; page++ {
			if _, held := r.pages[page]; !held {
				owners[page] = s.piece
			}
		}
	}
	if len(r.pieces) == 0 || len(owners) == 0 && r.asked {
		return nil
	}
	r.asked = true
	want := retrieve.Want{Array: pir.Array{Owner: r.snapshot.ID}, Indexes: slices.Sorted(maps.Keys(owners))}
	for _, p := range r.pieces {
		want.Array.Parts = append(want.Array.Parts, pir.Part{ID: p.ID, Items: p.Pages})
	}
	want.Count = seal.Padded(len(owners), max(minPages, 2*len(r.pieces)))
	want.Open = func(place int, item []byte) (err error) {
		page := want.Indexes[place]
		r.pages[page], err = r.open(owners[page], page-owners[page].firstPage, item)
		return err
	}
	cost, err := r.vault.Retrieve(ctx, want)
	r.Cost.Rounds += cost.Rounds
	r.Cost.Bytes += cost.Bytes
	return err
}

// open unseals one of a piece's pages, and returns its live entries.
func (r *Reader) open(p *piece, page int, item []byte) (live []Entry, err error) {
	stored, ok := enginewire.ParseItem(item, enginewire.Handle{}, false)
	if !ok {
		return nil, seal.ErrAltered
	}
	plain, err := r.vault.Keys.Rows(r.snapshot.ID, p.ID).Open(page, stored.Sealed)
	if err != nil {
		return nil, err
	}
	entries, err := decodePage(r.tree, plain, p.Directory[page].Entries)
	for _, e := range entries {
		if lane, isLive := p.liveLane(r.snapshot, e.Lane); isLive {
			e.Lane = lane
			live = append(live, e)
		}
	}
	return live, err
}
