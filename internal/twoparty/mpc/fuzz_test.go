package mpc

import (
	"errors"
	"testing"
)

// FuzzFill requires that whatever numbers S1 sends, S2 either refuses them or
// takes one small step, and never holds more than maxStock. The stock grows from
// one input to the next.
func FuzzFill(f *testing.F) {
	f.Add(fillStep/2, 0, 0)
	f.Add(1, 1, 1)
	f.Add(0, fillStep, 0)
	f.Add(0, 0, fillStep)
	f.Add(0, fillStep, 1)
	f.Add(1<<31-1, 1<<31-1, 1<<31-1)
	f.Add(-1, fillStep+2, 0)
	p := newPair(f)
	f.Fuzz(func(t *testing.T, short, first, second int) {
		step, want := Stock{Short: [2]int{short, short}, Long: [2]int{first, second}}, p.parties[S2].stock()
		var errs [2]error
		p.run(func(party *Party, r Role) { errs[r] = party.Fill(step) })
		switch {
		case errors.Is(errs[S1], errOverfull) && errors.Is(errs[S2], errOverfull):
			p.parties[S1].err, p.parties[S2].err = nil, nil // nothing was sent
		case errs != [2]error{}:
			t.Fatal(errs)
		case min(short, first, second) < 0 || max(short, first, second, 2*short+first+second) > fillStep:
			t.Fatalf("took the step %v", step)
		default:
			want = Stock{[2]int{want.Short[S1] + short, want.Short[S2] + short}, [2]int{want.Long[S1] + first, want.Long[S2] + second}}
		}
		if held := p.parties[S2].stock(); held != want || held.Max(maxStock) != maxStock {
			t.Fatalf("holds %v after %v; want %v, and at most %v", held, step, want, maxStock)
		}
	})
}
