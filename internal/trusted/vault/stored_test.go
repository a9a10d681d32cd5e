package vault

import (
	"encoding/binary"
	"maps"
	"slices"
	"testing"

	"github.com/jackc/pgx/v5/pgtype"

	"blindrank/internal/keys/keytest"
	"blindrank/internal/protocol/token"
	"blindrank/internal/s1/enginetest"
	"blindrank/internal/trusted/lease"
	"blindrank/internal/trusted/schema"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A session reaches a table of two integers, in a real engine's storage.
type session struct {
	t *testing.T
	*Vault
	table    *schema.Table
	listings *Listings
	newVault func() *Vault
}

func numbers(first, end int) (rows []schema.Row) {
	for n := first; n < end; n++ {
		rows = append(rows, schema.Row{binary.BigEndian.AppendUint32(nil, uint32(n)), nil})
	}
	return rows
}

func numberOf(row Row) int { return int(binary.BigEndian.Uint32(row.Values[0])) }

func (s session) another() session {
	s.Vault = s.newVault()
	s.t.Cleanup(s.Close)
	return s
}

func (s session) load() *Snapshot {
	s.t.Helper()
	snapshot := s.Snapshot(s.table)
	check(s.t, s.listings.Load(s.t.Context(), s.Vault, snapshot))
	return snapshot
}

func (s session) rows(snapshot *Snapshot) (rows []Row) {
	s.t.Helper()
	check(s.t, s.ReadAll(s.t.Context(), snapshot, Keep(&rows)))
	return rows
}

func (s session) atomically(do func() error) {
	s.t.Helper()
	s.BeginLazily()
	check(s.t, do())
	check(s.t, s.listings.Commit(s.t.Context(), s.Vault))
}

func (s session) replace(old []Row, added []schema.Row) {
	s.t.Helper()
	s.atomically(func() error { return s.Apply(s.t.Context(), s.table, Change{Removed: old, Inserted: added}) })
}

func (s session) compact() {
	s.t.Helper()
	snapshot := s.load()
	s.atomically(func() error { return s.Compact(s.t.Context(), snapshot) })
}

func TestStoredTables(t *testing.T) {
	keys := keytest.New(t)
	engines, err := Engines(enginetest.Start(t, keys.Engine), keys.Proxy)
	check(t, err)
	held, _, err := lease.Take(t.Context(), engines)
	check(t, err)
	defer held.Release()
	newVault := func() *Vault { return New(engines, keys.Proxy, held.Holder) }
	number := uint64(0)
	for name, test := range map[string]func(session){
		"priorities survive compaction":             prioritiesSurvive,
		"a sorted load is shuffled across its runs": sortedLoad,
		"a NULL key's tag outlasts updates":         nullKeys,
		"keys go in the order of their IDs":         keyOrder,
		"an unwritten table is not listed again":    unwrittenIsRemembered,
		"listings follow storage":                   listingsFollowStorage,
		"a commit in doubt is awaited":              doubtIsAwaited,
		"listings are bounded":                      listingsAreBounded,
		"a deposed proxy cannot use its listings":   func(s session) { deposed(s, New(engines, keys.Proxy, token.RandomID())) },
	} {
		number++
		t.Run(name, func(t *testing.T) {
			s := session{t, newVault(), &schema.Table{Number: number, Columns: []schema.Column{
				{Number: 1, BaseType: pgtype.Int4OID, Size: 4}, {Number: 2, BaseType: pgtype.Int4OID, Size: 4},
			}}, NewListings(), newVault}
			defer s.Close()
			s.atomically(func() error { return s.Create(t.Context(), s.table) })
			test(s)
		})
	}
}

func prioritiesSurvive(s session) {
	byNumber := func() map[int]int64 {
		snapshot := s.load()
		priorities, err := s.Priorities(s.t.Context(), snapshot)
		check(s.t, err)
		found := map[int]int64{}
		for i, row := range s.rows(snapshot) {
			found[numberOf(row)] = priorities[i]
		}
		return found
	}
	for round := range 3 { // the later ones merge a merged run
		s.replace(nil, numbers(100*round, 100*round+40))
		s.replace(s.rows(s.load())[5:9], numbers(100*round+50, 100*round+53))
		before, written := byNumber(), s.load()
		s.compact()
		after, merged := byNumber(), s.load()
		if last := len(written.Runs) - 1; written.Merged(last) || written.Runs[last].Placed || len(merged.Runs) != 1 || !merged.Merged(0) || !merged.Runs[0].Placed {
			s.t.Fatalf("the runs were %#v, and are %#v", written.Runs, merged.Runs)
		}
		distinct := slices.Compact(slices.Sorted(maps.Values(after)))
		if !maps.Equal(before, after) || len(distinct) < len(after)-1 || slices.Max(distinct) >= 1<<token.PriorityBits {
			s.t.Fatalf("the priorities were %v, and are %v", before, after)
		}
	}
}
