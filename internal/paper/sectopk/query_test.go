package sectopk

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"syscall"
	"testing"
	"time"

	"blindrank/internal/paper/ehl"
	"blindrank/internal/platform/codec"
	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/twoparty/mpc"
)

func pick[T any](random *rand.Rand, options ...T) T { return options[random.IntN(len(options))] }

// randomCase has ties, zeros, negatives, NULLs, repeated columns and k ≥ n.
func randomCase(t *testing.T, random *rand.Rand, method Method, maxRows, maxTerms int) (*index, Query) {
	n, columns := 1+random.IntN(maxRows), make([][]int64, 1+random.IntN(maxTerms))
	for c := range columns {
		span, least := pick[int64](random, 1, 2, 5, 100, 1<<40), pick[int64](random, 0, -3, math.MinInt64, 1<<62)
		for range n {
			columns[c] = append(columns[c], least+random.Int64N(span))
		}
	}
	relation := relationOf(columns...)
	for c := range columns {
		if share := pick(random, 0, 0, 0, 0.1, 0.5, 1); share > 0 {
			for range n {
				relation.Attributes[c].Nulls = append(relation.Attributes[c].Nulls, random.Float64() < share)
			}
		}
	}
	q := Query{Method: method, K: pick(random, 1, 1, 2, 3, 1+random.IntN(n), n+1), P: pick(random, 0, 0, 1+n/20, 2+n/20, 3+n/20, 7), NullsFirst: random.IntN(2) == 0}
	for range 1 + random.IntN(maxTerms) {
		a := pick(random, relation.Attributes...)
		q.Terms = append(q.Terms, Weighted{Column: a.ID, Weight: pick[int64](random, 1, 1, -1, 0, 2, -7, 1000), Nullable: a.Nulls != nil})
	}
	return encrypt(t, relation, Options{EHL: pick(random, ehl.Plus, ehl.Bits), InsecureKeyBits: pick(random, 128, 256)}), q
}

func TestQueriesMatchPlaintextNRA(t *testing.T) {
	slow(t)
	for method, c := range map[Method]struct{ cases, rows, terms int }{Full: {15, 6, 3}, Elim: {15, 8, 3}, Batch: {50, 100, 5}} {
		r := newRig(t)
		for seed := range uint64(c.cases) {
			t.Run(fmt.Sprintf("%v/seed=%d", method, seed), func(t *testing.T) {
				x, q := randomCase(t, rand.New(rand.NewPCG(seed, uint64(method))), method, c.rows, c.terms)
				r.verify(t, x, q)
			})
		}
	}
}

// NRA can halt at depth 6 of 9. Rows show up in one list in one batch, and in the
// other in the middle of a later one.
func crossing(t *testing.T) *index {
	return encrypt(t, relationOf([]int64{90, 80, 70, 60, 50, 40, 30, 20, 10}, []int64{45, 5, 55, 15, 35, 95, 85, 0, 25}), Options{InsecureKeyBits: 128})
}

func TestQryBaHaltsAtTheNextCheck(t *testing.T) {
	slow(t)
	r, x := newRig(t), crossing(t)
	for _, method := range []Method{Full, Elim} {
		for p, want := range map[int]int{0: 6, 2: 6, 4: 8, 5: 9, 150: 9} {
			q := sumOf(method, 2, 1, 1)
			q.P = p
			if got := r.verify(t, x, q).Depth; got != want {
				t.Errorf("%v with p = %d halted at depth %d, want %d", method, p, got, want)
			}
		}
	}
}

func TestALongBatchIsMergedInSteps(t *testing.T) {
	slow(t)
	r, x, q := newRig(t), crossing(t), sumOf(Elim, 2, 1, 1)
	q.P = 4
	forS1, forS2, err := x.Token(q)
	check(t, err)
	r.use(x.Key)
	depths := play(t, r, func(s *Session) (depths []int) {
		note := func(depth int) error { depths = append(depths, depth); return nil }
		stepwise := query{s, [2]*Token{forS1, forS2}[s.p.Role()], x.blocks, note, 3}
		_, depth, err := stepwise.byDepth()
		s.p.Fail(err)
		return append(depths, depth)
	})
	equal(t, "depths", depths, 3, 4, 7, 8)
}

// BenchmarkQryBa reads all 8 depths at 2048 bits, and reports both servers' CPU time for each.
func BenchmarkQryBa(b *testing.B) {
	var up, down []int64
	for i := range int64(8) {
		up, down = append(up, i), append(down, -i)
	}
	r, x := newRig(b), encrypt(b, relationOf(up, down), Options{})
	cpu := func() time.Duration {
		var usage syscall.Rusage
		check(b, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
		return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
	}
	for _, method := range []Method{Full, Elim} {
		for _, p := range []int{1, 2, 4, 8} {
			b.Run(fmt.Sprintf("%v/p=%d", method, p), func(b *testing.B) {
				q := sumOf(method, 2, 1, 1)
				q.P = p
				start, depths := cpu(), 0
				for b.Loop() {
					depths += r.verify(b, x, q).Depth
				}
				b.ReportMetric((cpu()-start).Seconds()/float64(depths), "cpu-s/depth")
				b.ReportMetric(float64(depths/b.N), "depths")
			})
		}
	}
}

func TestWidestSums(t *testing.T) {
	slow(t)
	r := newRig(t)
	x := encrypt(t, relationOf([]int64{0, math.MaxInt64, 5}, []int64{-1, math.MinInt64, -9}, []int64{math.MinInt64, 0, math.MaxInt64}), insecure)
	r.verify(t, x, sumOf(Batch, 1, 1, -1, 0))
	for _, q := range []Query{sumOf(Batch, 1, 2, 1), sumOf(Batch, 1, 0, 0, 1), sumOf(Full, 1, 1), sumOf(Batch, 1, math.MinInt64), sumOf(Batch, 1)} {
		if _, _, err := x.Token(q); !sqlerr.Is(err, sqlerr.ProgramLimitExceeded) {
			t.Errorf("%+v: got %v", q, err)
		}
	}
	r.verify(t, encrypt(t, relationOf([]int64{0, 1<<56 - 1, 5}), insecure), sumOf(Full, 2, -1))
	if _, _, err := x.Token(sumOf(Batch, 1, 0, 0, 0, 1)); !sqlerr.Is(err, sqlerr.FeatureNotSupported) {
		t.Errorf("a column outside the index: got %v", err)
	}
}

func TestNullsCountThoughNoLongerDeclared(t *testing.T) {
	slow(t)
	relation := relationOf([]int64{1, 2, 3})
	relation.Attributes[0].Nulls = []bool{false, true, false}
	equal(t, "rows", newRig(t).query(t, encrypt(t, relation, insecure), sumOf(Batch, 1, -1)).Rows, 0)
}

func TestSizesHideValuesAndNulls(t *testing.T) {
	var sizes [2][]int
	for i, second := range []Attribute{{Values: []int64{4, 3, 2, 1}}, {Values: []int64{0, 0, 1 << 40, -7}, Nulls: []bool{0: true, 3: false}}} {
		relation := relationOf([]int64{4, 3, 2, 1}, second.Values)
		relation.Attributes[1].Nulls = second.Nulls
		x := encrypt(t, relation, insecure)
		forS1, _, err := x.Token(sumOf(Batch, 2, 1, 1))
		check(t, err)
		sizes[i] = []int{len(codec.Append(nil, forS1)), len(codec.Append(nil, x.Secret)), len(x.lists)}
		for _, blocks := range x.lists {
			sizes[i] = append(sizes[i], len(slices.Concat(blocks...)))
		}
	}
	equal(t, "sizes", sizes[0], sizes[1]...)
}

func TestEncStopsWhenCancelled(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	stored := 0
	_, err := Enc(ctx, patients(), insecure, func(*Chunk, int64, int64) error { stored++; cancel(); return nil })
	if !errors.Is(err, context.Canceled) || stored != 1 {
		t.Errorf("got %v after %d chunks", err, stored)
	}
}

// A cut link must end both servers with an error, wherever they are.
func TestLinkFailsAtAnyPoint(t *testing.T) {
	slow(t)
	x := encrypt(t, patients(), insecure)
	for _, method := range methods {
		forS1, forS2, err := x.Token(sumOf(method, 2, 1, 1))
		check(t, err)
		for cut := 1; ; cut = 2*cut + 1 {
			r := newRig(t)
			r.use(x.Key)
			r.taps[S2].cutAfter = cut
			var errs [2]error
			_ = r.Each(func(role mpc.Role) error {
				_, errs[role] = r.session(role).SecQuery([2]*Token{forS1, forS2}[role], x.blocks, nil)
				return nil
			})
			if r.taps[S2].cutAfter > 0 { // the query ended first
				check(t, errors.Join(errs[:]...))
				break
			}
			if errs[S1] == nil || errs[S2] == nil {
				t.Errorf("%v: a cut after %d messages gave %v", method, cut, errs)
			}
		}
	}
}
