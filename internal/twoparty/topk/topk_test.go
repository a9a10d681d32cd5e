package topk

import (
	"slices"
	"testing"

	"blindrank/internal/protocol/token"
	"blindrank/internal/twoparty/mpc"
	rig "blindrank/internal/twoparty/twopartytest"
)

// playTop returns S1's winners. It requires that S2 has the same depth and level,
// and no lanes.
func playTop(t *testing.T, servers *rig.Servers, d *rig.Data, whole *token.Token) Winners {
	t.Helper()
	got := rig.Play(t, servers, d, whole, func(v rig.View) (Winners, error) { return Top(v.Party, v.Token, v.Pages, v.Dead) })
	checkAgree(t, got[mpc.S1], got[mpc.S2])
	return got[mpc.S1]
}

func checkAgree(t *testing.T, s1, s2 Winners) {
	t.Helper()
	if s1.Depth != s2.Depth || s1.Level != s2.Level || len(slices.Concat(s2.Lanes...)) > 0 {
		t.Errorf("S1 has %+v, and S2 %+v", s1, s2)
	}
}

// unlisted returns a token that counts one table, or at times a join.
func unlisted(r *rig.Random) (whole *token.Token, tables []int) {
	whole = &token.Token{Operation: token.Count, Tables: []token.Table{r.Table(r.IntN(40), r.IntN(40))}, MaxRows: 1024}
	tables = []int{0}
	if r.IntN(3) == 0 {
		r.Attach(whole, 0, r.IntN(2) == 0)
		tables = append(tables, 1)
	}
	whole.Filter = r.Filter(r.IntN(3), tables...)
	return whole, tables
}

func TestTopGivesS1TheWinners(t *testing.T) {
	servers := rig.Connect(t)
	rig.Seeds(t, 50, func(t *testing.T, r *rig.Random) {
		whole, tables := unlisted(r)
		whole.Operation = token.Top
		whole.K = rig.Pick(r, 1, 4, 16)
		whole.Keys = r.Keys(tables...)
		got := playTop(t, servers, r.Data, whole)
		r.CheckPadded(t, whole.K, got.Lanes)
		r.CheckTop(t, whole, got.Lanes)
		if len(tables) == 1 && got.Depth != len(r.Tables[0]) {
			t.Errorf("scanned %d of %d rows", got.Depth, len(r.Tables[0]))
		}
	})
}

func TestCountGivesS1ThePaddedCount(t *testing.T) {
	servers := rig.Connect(t)
	type outcome struct {
		Total
		pad uint64
	}
	rig.Seeds(t, 50, func(t *testing.T, r *rig.Random) {
		whole, _ := unlisted(r)
		got := rig.Play(t, servers, r.Data, whole, func(v rig.View) (outcome, error) {
			total, err := Count(v.Party, v.Token, v.Pages, v.Dead)
			return outcome{total, v.Token.Pads(1)[0]}, err
		})
		s1, s2 := got[mpc.S1], got[mpc.S2]
		if count, want := s1.Masked-uint32(s2.pad), len(r.Answer(whole)); int(count) != want {
			t.Errorf("counted %d, want %d", count, want)
		}
		if s1.pad == s2.pad || s2.Masked != 0 || s1.Depth != s2.Depth {
			t.Errorf("S1 has %+v, and S2 %+v", s1, s2)
		}
	})
}
