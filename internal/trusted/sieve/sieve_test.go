package sieve

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/page"
	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/vault"
	"blindrank/internal/twoparty/mpc"
	"blindrank/internal/twoparty/sketch"
	rig "blindrank/internal/twoparty/twopartytest"
)

// servers plays S1 and S2 in this process, and notes all that they see of each token.
type servers struct {
	*rig.Servers
	*rig.Data
	t      *testing.T
	shapes []string
}

func (s *servers) note(whole *token.Token) {
	shape := fmt.Sprint(whole.Operation, whole.Tables, whole.Sketch.Cells, len(whole.Report), len(whole.Filter.Sums))
	for _, step := range whole.Filter.Steps {
		shape += fmt.Sprint(" ", step.Op, step.Operand, step.Drop)
	}
	s.shapes = append(s.shapes, shape)
}

func (s *servers) Sample(_ context.Context, whole *token.Token) (sketch.Records, error) {
	s.note(whole)
	return rig.Play(s.t, s.Servers, s.Data, whole, func(v rig.View) (sketch.Records, error) {
		firstRows := func(table *token.Table, name token.Page, visit func(int, page.Page)) error {
			return v.Pages(table, name, func(i int, stored page.Page) {
				p := page.Page{Rows: table.Runs[i].Rows, Page: name}
				for _, e := range page.Extents(name, table.Runs[i]) {
					p.Data = append(p.Data, stored.Data[e.From:][:e.Size]...)
				}
				visit(i, p)
			})
		}
		return sketch.Read(&v.Token.Tables[0], v.Token.Report, firstRows, mpc.S1)
	})[mpc.S1], nil
}

func (s *servers) Sieve(_ context.Context, whole *token.Token, dead []int) ([]uint64, enginewire.Cost, error) {
	s.note(whole)
	got := rig.Play(s.t, s.Servers, s.Data, whole, func(v rig.View) ([]uint64, error) {
		if v.Party.Role() == mpc.S1 {
			return sketch.Sieve(v.Party, v.Token, v.Pages, dead)
		}
		_, err := sketch.Sieve(v.Party, v.Token, v.Pages, nil)
		return v.Token.Pads(sketch.Words(whole)), err
	})
	mpc.Bits(got[mpc.S1]).Xor(got[mpc.S2])
	return got[mpc.S1], enginewire.Cost{}, nil
}

func (*servers) MasksAt(name token.Page, run token.Run, rows []int) page.Page {
	return rig.MasksAt(name, run, rows)
}

func (*servers) Blocks(*vault.Segment, int) (none [vault.Levels]token.Run) { return none }

func queryOf(t *testing.T, link *rig.Servers, r *rig.Random, table token.Table) (Query, *servers) {
	snapshot := &vault.Snapshot{Runs: table.Runs}
	for lane, row := range r.Tables[0] {
		if row.Dead {
			snapshot.Dead = append(snapshot.Dead, lane)
		}
	}
	s := &servers{Servers: link, Data: r.Data, t: t}
	return Query{Vault: s, Snapshot: snapshot}, s
}

func lanesOf(entries []Entry) (lanes []int) {
	for _, e := range entries {
		lanes = append(lanes, e.Lane)
	}
	return lanes
}

func TestBestIsTheStartOfTheWholeOrder(t *testing.T) {
	link := rig.Connect(t)
	rig.Seeds(t, 150, func(t *testing.T, r *rig.Random) {
		size := rig.Pick(r, 0, 30, 300, 300, 7000) // the last is enough for a coarse pass
		table := r.Table(size, r.IntN(3), r.IntN(size+1)/2)
		q, _ := queryOf(t, link, r, table)
		q.Filter, q.K, q.Budget = r.Filter(r.IntN(3), 0), rig.Pick(r, 1, 16, 64), rig.Pick(r, 0, 500, 1<<20)
		if r.IntN(8) > 0 {
			q.Keys = r.Keys(0)
		}
		all, err := All(t.Context(), q)
		if err != nil {
			t.Fatal(err)
		}
		want := r.Answer(&token.Token{Tables: []token.Table{table}, Filter: q.Filter, Keys: q.Keys})
		if len(all.Entries) != len(want) {
			t.Fatalf("%d rows pass, want %d", len(all.Entries), len(want))
		}
		for i, e := range all.Entries {
			tuple := rig.Tuple{0: e.Lane}
			if r.Tables[0][e.Lane].Dead || !r.Passes(q.Filter, tuple) || r.Compare(q.Keys, tuple, want[i]) != 0 {
				t.Fatalf("row %d is lane %d, want %v", i, e.Lane, want[i])
			}
		}
		best, err := Best(t.Context(), q)
		if got, want := lanesOf(best.Entries), lanesOf(all.Entries[:min(q.K, len(want))]); err != nil || !slices.Equal(got, want) {
			t.Errorf("got %v, %v, want %v", got, err, want)
		}
	})
}

func TestConstantsShowOnlyInTheNumberOfPasses(t *testing.T) {
	link, r := rig.Connect(t), rig.NewRandom(1)
	r.Spread = 1000
	table := r.Table(9000)
	value := token.Sum{Terms: []token.Addend{{Page: rig.PageOf(rig.Optional), Weight: 1, Nulls: token.Nullable}}, Offset: 1000, Width: 16}
	var first []string
	for _, least := range []uint64{0, 1000, 1995, 5000} {
		q, s := queryOf(t, link, r, table)
		q.Keys, q.K, q.Budget = []token.Key{{Sum: value}}, 16, 2000
		q.Filter = token.Filter{Sums: []token.Sum{value}, Steps: []token.Step{{Op: token.AtLeast, Constant: least, Enable: true}}}
		if _, err := Best(t.Context(), q); err != nil {
			t.Fatal(err)
		}
		if first == nil {
			first = s.shapes[:2]
		}
		if !slices.Equal(s.shapes[:2], first) {
			t.Errorf("with the constant %d the servers see\n%v, and not\n%v", least, s.shapes, first)
		}
	}
}

func TestTheOddsHoldForFairSamples(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for _, c := range []struct{ rows, sampled, k int }{{47_000, 2048, 32}, {1_000_000, 4096, 32}, {10_000_000, 4096, 16}, {100_000, 4096, 1024}} {
		o := newOdds(c.rows, c.sampled)
		rank := o.rank(c.k)
		room, failures := o.room(rank), 0
		for range 5000 {
			reach := 0.0 // the gaps between sampled rows are all but exponential
			for range rank {
				reach += random.ExpFloat64() * float64(c.rows) / float64(c.sampled)
			}
			if reach < float64(c.k) || reach > float64(room) {
				failures++
			}
		}
		if failures > 10 || room > 20*c.rows/c.sampled+2*c.k {
			t.Errorf("%v: rank %d and room %d fail %d times in 5,000", c, rank, room, failures)
		}
	}
}
