package sketch

import (
	"slices"
	"testing"

	"blindrank/internal/protocol/token"
	"blindrank/internal/twoparty/mpc"
	rig "blindrank/internal/twoparty/twopartytest"
)

var classes = map[rig.Kind]token.Class{
	rig.Finite: token.Finite, rig.Null: token.Null, rig.NaN: token.NaN, rig.PlusInfinity: token.PlusInfinity, rig.MinusInfinity: token.MinusInfinity,
}

func TestTheProxyGetsTheRowsThatPassAndTheirSums(t *testing.T) {
	servers := rig.Connect(t)
	rig.Seeds(t, 60, func(t *testing.T, r *rig.Random) {
		whole := &token.Token{Operation: token.Sieve, Tables: []token.Table{r.Table(r.IntN(150), r.IntN(40))}, Sketch: For(190)}
		whole.Filter = r.Filter(r.IntN(3), 0)
		for range r.IntN(4) {
			whole.Report = append(whole.Report, r.Sum([]int{0}, rig.Required, rig.Optional, rig.Float))
		}
		type outcome struct {
			packed, pads []uint64
			own          Records
		}
		got := rig.Play(t, servers, r.Data, whole, func(v rig.View) (o outcome, err error) {
			o.pads = v.Token.Pads(Words(whole))
			o.own, _ = Read(&whole.Tables[0], whole.Report, v.Pages, v.Party.Role())
			o.packed, err = Sieve(v.Party, v.Token, v.Pages, v.Dead[0])
			return o, err
		})
		packed := got[mpc.S1].packed
		if _, _, readable := Decode(whole, packed); readable || got[mpc.S2].packed != nil {
			t.Error("a server can read the sketch")
		}
		mpc.Bits(packed).Xor(got[mpc.S2].pads)
		lanes, records, ok := Decode(whole, packed)
		var want []int
		for _, tuple := range r.Answer(whole) {
			want = append(want, tuple[0])
		}
		if !ok || !slices.Equal(lanes, slices.Sorted(slices.Values(want))) {
			t.Fatalf("got lanes %v, want %v", lanes, want)
		}
		values := make([]Value, len(whole.Report))
		for i, lane := range lanes {
			Open(values, whole.Report, records.At(i), got[mpc.S2].own.At(lane))
			for j, sum := range whole.Report {
				score := r.Data.Sum(sum, rig.Tuple{0: lane})
				if values[j].Class != classes[score.Kind] || score.Kind == rig.Finite && values[j].Sum != score.N {
					t.Errorf("lane %d has %v, want %v", lane, values[j], score)
				}
			}
		}
	})
}

// filled returns the packed table of every tenth lane.
func filled(passing, room int) (*token.Token, []uint64) {
	whole := &token.Token{Tables: []token.Table{{Runs: []token.Run{{Rows: 10 * passing}}}}, Sketch: For(room)}
	s := newTable(whole)
	for i := range passing {
		s.add(10*i, ^uint64(0), nil)
	}
	return whole, s.heads.Pack()
}

func TestAFullSketchDecodesAndAnOverfullOneSaysSo(t *testing.T) {
	for _, room := range []int{1, 40, 300, 2500} {
		failures := 0
		for range 50 {
			lanes, _, ok := Decode(filled(room, room))
			if !ok {
				failures++
			} else if len(lanes) != room || lanes[room-1] != 10*(room-1) {
				t.Fatalf("of %d rows, %d were listed", room, len(lanes))
			}
		}
		if failures > 2 {
			t.Errorf("%d of 50 full sketches of %d rows failed", failures, room)
		}
		if _, _, ok := Decode(filled(2*room+200, room)); ok {
			t.Errorf("a sketch for %d rows listed far more", room)
		}
	}
}
