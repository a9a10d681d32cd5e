package sectopk

import (
	"fmt"
	"math/big"
	"slices"
	"testing"

	"blindrank/internal/paper/ehl"
	"blindrank/internal/paper/paillier"
	"blindrank/internal/platform/sqlerr"
)

// The corrections are numbered as in docs/paper.md. Package ehl tests number 9.

const david, emma = 2, 3

// patients is the paper's example: the chol and thalach of Bob, Celvin, David,
// Emma and Flora.
func patients() *Relation {
	return relationOf([]int64{196, 201, 248, 267, 223}, []int64{166, 160, 142, 112, 127})
}

func TestErratum1HaltingTest(t *testing.T) {
	slow(t)
	r, x := newRig(t), encrypt(t, patients(), insecure)
	q := sumOf(Full, 2, 1, 1)
	for _, q.Method = range methods {
		equal(t, q.Method.String(), r.verify(t, x, q).Rows, david, emma)
	}
	// At depth 4, row 0's 30 reaches the best score of item k+1, which is row 1's
	// 29, and the bottoms' 13. It does not reach row 2's 32, which wins.
	x = encrypt(t, relationOf([]int64{15, 14, 20, 1, 0, 0, 0}, []int64{15, 15, 11, 0, 13, 12, 1}), insecure)
	for _, method := range methods {
		equal(t, method.String(), r.verify(t, x, sumOf(method, 1, 1, 1)).Rows, 2)
	}
	// At depth 1 there is no item k+1, and the second place is for a row not yet seen.
	x = encrypt(t, relationOf([]int64{10, 0, 9}, []int64{1, 10, 9}), insecure)
	for _, method := range methods {
		equal(t, method.String(), r.verify(t, x, sumOf(method, 2, 1, 1)).Rows, 0, 2)
	}
}

// The proxy orders the rows, so S1 must not see them in EncSort's order.
func TestErratum2ResultIsASet(t *testing.T) {
	slow(t)
	r, x := newRig(t), encrypt(t, relationOf([]int64{100, 99, 0, 0, 0}, []int64{2, 0, 3, 4, 5}), insecure)
	forS1, forS2, err := x.Token(sumOf(Elim, 2, 1, 1))
	check(t, err)
	r.use(x.Key)
	orders := map[string]bool{}
	for i := 0; i < 40 && len(orders) < 2; i++ {
		orders[fmt.Sprint(play(t, r, func(s *Session) []uint64 {
			q := query{s, [2]*Token{forS1, forS2}[s.p.Role()], x.blocks, func(int) error { return nil }, 1}
			winners, _, err := q.byDepth()
			s.p.Fail(err)
			return reveal(s.p, winners, 2)
		}))] = true
	}
	if len(orders) != 2 || !orders["[0 1]"] || !orders["[1 0]"] {
		t.Errorf("S1 saw the winners only as %v", orders)
	}
}

// Row 1 shows up once, at depth 1. With a stale best score NRA would read on
// until it showed up again, at depth 6.
func TestErratum3BestScoresAreRefreshed(t *testing.T) {
	r, x := newRig(t), encrypt(t, relationOf([]int64{9, 10, 0, 1, 2, 3}, []int64{10, 0, 4, 3, 2, 1}), insecure)
	for _, method := range methods {
		if got := r.verify(t, x, sumOf(method, 1, 1, 1)); got.Depth != 2 {
			t.Errorf("%v halted at depth %d", method, got.Depth)
		}
	}
}

func TestErratum4DuplicatesHoldOneState(t *testing.T) {
	r := newRig(t)
	got := play(t, r, func(s *Session) []Item { return update(s, func(merged []Item) []Item { return merged }) })
	both := state{2, 17, 17, 0b11}
	equal(t, "before dedup", r.states(t, got), dummy, state{1, 10, 16, 0b01}, both, both, state{3, 6, 14, 0b10})
}

func TestErratum5NegativesNullsAndTheEnd(t *testing.T) {
	slow(t)
	relation := relationOf([]int64{-5, -9, -1, 0}, []int64{-3, 4, -8, 0})
	relation.Attributes[1].Nulls = []bool{3: true}
	r, x := newRig(t), encrypt(t, relation, insecure)
	for _, method := range methods {
		q := sumOf(method, 1, 1, 1)
		q.Terms[1].Nullable = true
		equal(t, "NULLs last", r.verify(t, x, q).Rows, 1)
		q.NullsFirst = true
		equal(t, "NULLs first", r.verify(t, x, q).Rows, 3)
		q.K = 9
		equal(t, "k > n", r.verify(t, x, q).Rows, 0, 1, 2, 3)
	}
}

func TestErratum6DummiesRankLast(t *testing.T) {
	r := newRig(t)
	got := play(t, r, func(s *Session) []Column {
		zero := state{1, 0, 0, 1}
		return s.EncSort(1, Column{column(s.SecDedup(items(s, zero, zero)), worstOf), 8})
	})
	equal(t, "worst scores", r.values(got[0].Values...), 0, -1)
}

func TestErratum7RowsAreNamedByNumber(t *testing.T) {
	slow(t)
	relation := patients()
	relation.Rows = []uint32{7, 1 << 31, 1<<32 - 1, 0, 12}
	r, x := newRig(t), encrypt(t, relation, Options{EHL: ehl.Bits, InsecureKeyBits: 128})
	for _, method := range methods {
		equal(t, method.String(), r.query(t, x, sumOf(method, 2, 1, 1)).Rows, 0, 1<<32-1)
	}
}

func received[C paillier.Layer](t *testing.T, scheme *paillier.Scheme[C], message []byte) []C {
	t.Helper()
	cs := make([]C, len(message)/scheme.Size())
	check(t, scheme.Decode(cs, message))
	return cs
}

// S1's inputs here have no randomness, so anything that it failed to rerandomise
// would reach S2 as 1 modulo N.
func TestErratum8AllThatS2SeesIsRerandomised(t *testing.T) {
	r := newRig(t)
	inner, outer := r.public.Inner, r.public.Outer
	bare := inner.Constant(big.NewInt(5))
	stale := func(c *big.Int) bool { return new(big.Int).Mod(c, r.public.N()).Cmp(big.NewInt(1)) == 0 }
	for name, c := range map[string]struct {
		messages []int
		protocol func(*Session)
	}{
		"match":    {[]int{0}, func(s *Session) { s.match([][2]ehl.List{{{bare}, {bare}}}) }},
		"split":    {[]int{0}, func(s *Session) { s.split([]paillier.Ciphertext{bare}) }},
		"SecDedup": {[]int{1, 2}, func(s *Session) { s.SecDedup(slices.Repeat([]Item{{ehl.List{bare}, bare, bare, bare, bare}}, 2)) }},
	} {
		r.listen()
		play(t, r, func(s *Session) bool { c.protocol(s); return true })
		for _, i := range c.messages {
			for _, seen := range received(t, inner, r.taps[S2].received[i]) {
				if stale(seen.Plaintext()) {
					t.Errorf("%s sends S2 a ciphertext as it is", name)
				}
			}
		}
	}
	r.listen()
	play(t, r, func(s *Session) []paillier.Ciphertext {
		return s.RecoverEnc([]paillier.Layered{outer.Constant(bare.Plaintext())})
	})
	message := r.taps[S2].received[0]
	peeled := r.secret.Peel(received(t, outer, message)[0])
	if stale(new(big.Int).SetBytes(message)) || stale(peeled.Plaintext()) || r.secret.Decrypt(peeled).BitLen() < 128 {
		t.Error("RecoverEnc shows S2 a layer's randomness, or the plaintext")
	}
	if received(t, inner, r.taps[S1].received[0])[0].Plaintext().Cmp(peeled.Plaintext()) == 0 {
		t.Error("RecoverEnc hands S1 back a ciphertext that it can recognise")
	}
}

func TestErratum10SmallKeysMustBeAskedForAsInsecure(t *testing.T) {
	for options, want := range map[Options]int{
		{}: 2048, {KeyBits: 3072}: 3072, {InsecureKeyBits: 128}: 128,
		{KeyBits: 128}: 0, {KeyBits: 1024}: 0, {InsecureKeyBits: 64}: 0, {InsecureKeyBits: 200}: 0, {EHL: 7}: 0,
	} {
		if got, err := options.Check(); got != want || sqlerr.Is(err, sqlerr.InvalidParameterValue) != (want == 0) {
			t.Errorf("%+v: got %d bits and %v", options, got, err)
		}
	}
}

// What S1 decrypts must be far above its own masks, which are under N, and
// still not have wrapped.
func TestErratum11MasksHaveSlack(t *testing.T) {
	r := newRig(t)
	r.listen()
	a := state{1, 2, 3, 1}
	var got []Item
	key := play(t, r, func(s *Session) *paillier.PrivateKey {
		if distinct := s.SecDedup(items(s, a, a)); s.p.Role() == S1 {
			got = distinct
		}
		return s.maskSecret
	})
	equal(t, "items", r.states(t, got), dummy, a)
	for _, mask := range received(t, key.Inner, r.taps[S1].received[1]) {
		if slack := key.Decrypt(mask).BitLen() - r.public.Bits(); slack < 30 || slack > maskSlack+1 {
			t.Errorf("a sum of masks is %d bits longer than N", slack)
		}
	}
}

// S2 must not see where in T a match lies, nor S1 where an item went.
func TestErratum13MatchesAndTArePermuted(t *testing.T) {
	slow(t)
	r := newRig(t)
	matchAt, firstItem := map[int]bool{}, map[int64]bool{}
	for i := 0; i < 60 && min(len(matchAt), len(firstItem)) < 3; i++ {
		r.listen()
		got := play(t, r, func(s *Session) []Item { return update(s, s.SecDupElim) })
		tests := received(t, r.public.Inner, r.taps[S2].received[0])
		matchAt[slices.IndexFunc(tests, func(c paillier.Ciphertext) bool { return r.secret.Decrypt(c).Sign() == 0 })] = true
		firstItem[r.values(got[0].Row)[0]] = true
	}
	if len(matchAt) < 3 || len(firstItem) < 3 {
		t.Errorf("the match was only at %v, and T began only with %v", matchAt, firstItem)
	}
}

func TestErratum14ChoicesHaveBothBranches(t *testing.T) {
	r := newRig(t)
	got := play(t, r, func(s *Session) []paillier.Ciphertext {
		x := inputs(s, 1, 2, 40)
		t := s.match([][2]ehl.List{{x[:1], x[1:2]}, {x[:1], x[:1]}})
		return s.choose([]choice{{t[:1], x[2:], s.zero()}, {t[1:], x[2:], s.zero()}})
	})
	if got[0].Plaintext().BitLen() < r.public.Bits() {
		t.Error("S1 can see that the first pair did not match")
	}
	equal(t, "choices, plus 1", r.values(r.public.Inner.AddPlain(got[0], big.NewInt(1)), r.public.Inner.AddPlain(got[1], big.NewInt(1))), 1, 41)
}
