package vault

import (
	"context"
	"math/rand/v2"
	"reflect"
	"sync"
	"time"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/protocol/enginewire"
)

// cost returns the round trips and bytes that a load takes.
func (s session) cost() (trips, bytes int64) {
	trips, bytes = s.Trips(), s.Bytes()
	s.load()
	return s.Trips() - trips, s.Bytes() - bytes
}

// wantTrue compares a load with one that remembers nothing.
func (s session) wantTrue() *Snapshot {
	s.t.Helper()
	got, want := s.load(), s.Snapshot(s.table)
	check(s.t, s.Load(s.t.Context(), want))
	if !reflect.DeepEqual(got, want) {
		s.t.Fatalf("got %+v, want %+v", got, want)
	}
	return got
}

func unwrittenIsRemembered(s session) {
	const runs = 30
	for i := range runs {
		s.replace(nil, numbers(1000*i, 1000*i+400))
	}
	s.replace(s.rows(s.load())[:4000], nil)
	early := s.Snapshot(s.table)
	stats := early.Stats(&s.table.Columns[0])
	check(s.t, s.listings.Load(s.t.Context(), s.Vault, early))
	if stats.Order.Max != 1000*(runs-1)+399 {
		s.t.Errorf("the statistics that a plan took before the load are %+v", stats)
	}
	if trips, _ := s.another().cost(); trips != 0 {
		s.t.Errorf("another session took %d round trips", trips)
	}
	s.replace(nil, numbers(0, 1))
	if trips, bytes := s.cost(); trips != 1 || bytes > 80*runs+600 {
		s.t.Errorf("after a write it took %d round trips and %d bytes", trips, bytes)
	}
	s.wantTrue()
}

func listingsFollowStorage(s session) {
	ctx, random := s.t.Context(), rand.New(rand.NewPCG(3, 4))
	reader, old := s.another(), s.another()
	for i := range 60 {
		switch random.IntN(7) {
		case 0:
			s.compact()
		case 1:
			old.Rollback(ctx)
			check(s.t, s.Purge(ctx, s.table))
			check(s.t, old.Begin(ctx, enginewire.BeginRepeatableRead))
		default:
			s.BeginLazily()
			for range 2 {
				point := s.Savepoint()
				rows := s.rows(s.wantTrue())
				check(s.t, s.Apply(ctx, s.table, Change{Removed: rows[:min(len(rows), random.IntN(3))], Inserted: numbers(i, i+random.IntN(4))}))
				s.wantTrue()
				reader.wantTrue()
				if random.IntN(3) == 0 {
					s.RollbackTo(ctx, point)
				}
			}
			if random.IntN(4) == 0 {
				s.Rollback(ctx)
			}
			check(s.t, s.listings.Commit(ctx, s.Vault))
		}
		old.wantTrue()
		reader.wantTrue()
	}

	// A load that races with a commit must not be remembered.
	var loading sync.WaitGroup
	racing, stop := context.WithCancel(ctx)
	defer loading.Wait()
	defer stop()
	loading.Go(func() {
		for racing.Err() == nil && reader.listings.Load(ctx, reader.Vault, reader.Snapshot(s.table)) == nil {
			time.Sleep(50 * time.Microsecond)
		}
	})
	for range 40 {
		before := s.load().Rows
		s.replace(nil, numbers(0, 1))
		if after := s.load().Rows; after != before+1 {
			s.t.Fatalf("an insert took %d rows to %d", before, after)
		}
	}
}

func doubtIsAwaited(s session) {
	ctx, late := s.t.Context(), s.another()
	late.BeginLazily()
	check(s.t, late.Apply(ctx, s.table, Change{Inserted: numbers(0, 1)}))
	// This is how Commit leaves a commit that got no answer, and has yet to land.
	s.listings.entry(s.load().ID).commits++
	s.listings.entry(s.load().ID).current = false
	s.listings.doubts = []doubt{{late.TransactionName(), late.Written()}}
	go s.listings.Resolve(ctx, s.newVault)
	time.Sleep(100 * time.Millisecond)
	s.wantTrue()
	check(s.t, late.Commit(ctx))
	for deadline := time.Now().Add(time.Minute); ; {
		if rows := s.load().Rows; rows != 1 || time.Now().After(deadline) {
			s.t.Fatalf("there are %d rows, or the doubt has lasted", rows)
		}
		if trips, _ := s.cost(); trips == 0 {
			return
		}
	}
}

func listingsAreBounded(s session) {
	s.listings.limit = 10 * entryBytes
	for i := range 12 {
		s.replace(nil, numbers(i, i+1))
		s.wantTrue()
		if s.listings.bytes > s.listings.limit {
			s.t.Fatalf("they take %d bytes", s.listings.bytes)
		}
	}
	if len(s.listings.tables) != 0 || s.listings.bytes != 0 {
		s.t.Errorf("a table that does not fit is remembered, in %d bytes", s.listings.bytes)
	}
}

// deposed is given a vault whose holder does not hold storage.
func deposed(s session, v *Vault) {
	defer v.Close()
	ctx := s.t.Context()
	s.replace(nil, numbers(0, 3))
	s.load()
	former := s
	former.Vault = v
	read := v.ReadAll(ctx, former.load(), func(Row) error { return nil })
	former.load()
	confirm := v.Confirm(ctx)
	v.BeginLazily()
	write := v.Apply(ctx, s.table, Change{Inserted: numbers(3, 4)})
	for _, err := range []error{read, confirm, write} {
		if !sqlerr.Is(err, sqlerr.ObjectInUse) {
			s.t.Errorf("got %v", err)
		}
	}
	if rows := s.wantTrue().Rows; rows != 3 {
		s.t.Errorf("a write ran after its BEGIN had failed, and left %d rows", rows)
	}
}
