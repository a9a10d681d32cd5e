package total

import (
	"slices"
	"testing"

	"blindrank/internal/protocol/token"
	rig "blindrank/internal/twoparty/twopartytest"
)

func TestTotalsMatchPlaintext(t *testing.T) {
	servers := rig.Connect(t)
	rig.Seeds(t, 100, func(t *testing.T, r *rig.Random) {
		whole := &token.Token{Operation: token.Count, Tables: []token.Table{r.Table(r.IntN(70), r.IntN(70))}, MaxRows: 1 << 12}
		tables := []int{0}
		if r.IntN(4) == 0 {
			r.Attach(whole, 0, r.IntN(2) == 0)
			tables = append(tables, 1)
		}
		whole.Filter = r.Filter(r.IntN(3), tables...)
		for range r.IntN(4) {
			sum := r.Sum(tables, rig.Required, rig.Optional)
			for i, term := range sum.Terms {
				if term.Nulls == token.Nullable { // or the filter would have to fail its NULLs
					sum.Terms[i].Nulls = token.Filled
				}
			}
			whole.Report = append(whole.Report, sum)
		}
		want := make([]uint64, 1+len(whole.Report))
		for _, tuple := range r.Answer(whole) {
			want[0]++
			for i, sum := range whole.Report {
				want[1+i] += r.Data.Sum(sum, tuple).N
			}
		}

		var pads, shares [2][]uint64
		var views [2]rig.View
		answer := rig.Play(t, servers, r.Data, whole, func(v rig.View) (Answer, error) {
			pads[v.Party.Role()] = v.Token.Pads(len(want))
			views[v.Party.Role()] = v
			return Run(v.Party, v.Token, v.Pages, v.Dead)
		})[0]
		var got []uint64
		for i, padded := range answer.Padded {
			got = append(got, (padded-pads[1][i])&(1<<answer.Widths[i]-1))
		}
		if !slices.Equal(got, want) {
			t.Fatalf("got %v, want %v", got, want)
		}
		if !Linear(whole) {
			return
		}
		dead := views[0].Dead[0]
		for role, v := range views {
			shares[role], _ = Shares(v.Party.Role(), v.Token, v.Pages, dead)
		}
		for i := range want {
			if got := shares[0][i] + shares[1][i]; got != want[i] {
				t.Fatalf("with no messages total %d is %d, want %d", i, got, want[i])
			}
		}
	})
}
