package vault

import (
	"context"
	"maps"
	"slices"
	"sort"

	"blindrank/internal/platform/random"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/engineclient"
	"blindrank/internal/trusted/retrieve"
	"blindrank/internal/trusted/seal"
)

// A Pick is the rows that are wanted of one table.
type Pick struct {
	Snapshot *Snapshot
	Lanes    []int // distinct and live, in any order
	// Count is at least len(Lanes). It is how many rows the servers see fetched.
	Count int
}

// Fetch returns each pick's rows in the order of its Lanes, in one round trip for
// all picks. If direct is set, S1 learns which rows were fetched.
func (v *Vault) Fetch(ctx context.Context, picks []Pick, direct bool) ([][]Row, enginewire.Cost, error) {
	if direct {
		rows, err := v.fetchDirect(ctx, picks)
		return rows, enginewire.Cost{}, err
	}
	rows, wants := make([][]Row, len(picks)), make([]retrieve.Want, len(picks))
	for i, pick := range picks {
		rows[i] = make([]Row, len(pick.Lanes))
		wants[i] = v.want(pick, rows[i])
	}
	cost, err := v.Retrieve(ctx, wants...)
	return rows, cost, err
}

// want states a pick as items of an array, which it unseals into rows.
func (v *Vault) want(pick Pick, rows []Row) retrieve.Want {
	s := pick.Snapshot
	starts := (&token.Table{Runs: s.Runs}).Starts()
	var opened Row
	open := v.Opener(s.Table, func(row Row) error {
		opened = row.Clone()
		return nil
	})
	return retrieve.Want{Array: enginewire.RowsOf(s.ID, s.Runs), Indexes: pick.Lanes, Count: pick.Count, Open: func(place int, item []byte) error {
		lane := pick.Lanes[place]
		run := sort.SearchInts(starts, lane+1) - 1
		own := enginewire.Handle{Run: s.Runs[run].ID, Position: lane - starts[run]}
		stored, ok := enginewire.ParseItem(item, own, s.Merged(run))
		if !ok {
			return seal.ErrAltered
		}
		err := open(stored)
		rows[place] = opened
		return err
	}}
}

// fetchDirect asks S1 for the lanes by name.
func (v *Vault) fetchDirect(ctx context.Context, picks []Pick) ([][]Row, error) {
	var request enginewire.DirectFetch
	var parts []*part
	rows := make([][]Row, len(picks))
	for i, pick := range picks {
		rows[i] = make([]Row, len(pick.Lanes))
		s, lanes := pick.Snapshot, pick.padded()
		request = append(request, enginewire.Wanted{Table: s.ID, Runs: s.Runs, Lanes: lanes})
		parts = append(parts, &part{v.Opener(s.Table, pick.keeper(lanes, rows[i])), len(lanes)})
	}
	err := v.readParts(ctx, engineclient.Call{Kind: enginewire.KindFetchDirect, Request: &request}, parts)
	return rows, err
}

// padded returns the pick's lanes and random live ones, Count in all, ascending.
func (p Pick) padded() []int {
	lanes := map[int]bool{}
	for _, lane := range p.Lanes {
		lanes[lane] = true
	}
	s, filler := p.Snapshot, random.New()
	for len(lanes) < min(p.Count, s.Rows) {
		lanes[s.LiveLane(filler.IntN(s.Rows))] = true
	}
	return slices.Sorted(maps.Keys(lanes))
}

// keeper returns a visitor of the rows in some lanes, in that order, which copies
// those of the pick to their places in rows.
func (p Pick) keeper(lanes []int, rows []Row) Visitor {
	places := p.places()
	return func(row Row) error {
		place, wanted := places[lanes[0]]
		lanes = lanes[1:]
		if wanted {
			rows[place] = row.Clone()
		}
		return nil
	}
}

// places maps each of the pick's lanes to its index.
func (p Pick) places() map[int]int {
	places := make(map[int]int, len(p.Lanes))
	for place, lane := range p.Lanes {
		places[lane] = place
	}
	return places
}

// LiveLane returns the lane of the live row that has n live rows before it.
func (s *Snapshot) LiveLane(n int) int {
	return n + sort.Search(len(s.Dead), func(i int) bool { return s.Dead[i]-i > n })
}
