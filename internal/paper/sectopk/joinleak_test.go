package sectopk

import (
	"fmt"
	"math/big"
	"slices"
	"testing"

	"blindrank/internal/paper/ehl"
	"blindrank/internal/paper/paillier"
)

// The tests of the corrections that concern joins, and of what a join leaks.

// S1's inputs have no randomness, as in the test for one table.
func TestErratum8JoinsRerandomise(t *testing.T) {
	r := newRig(t)
	bare := r.public.Inner.Constant(big.NewInt(1))
	for name, c := range map[string]struct {
		messages []int
		protocol func(*Session)
	}{
		"matchUnseen": {[]int{0}, func(s *Session) { s.matchUnseen([][2]ehl.List{{{bare}, {bare}}}) }},
		"SecFilter":   {[]int{1, 2}, func(s *Session) { s.SecFilter([]Tuple{{bare, bare, bare}}) }},
	} {
		r.listen()
		play(t, r, func(s *Session) bool { c.protocol(s); return true })
		for _, i := range c.messages {
			for _, seen := range received(t, r.public.Inner, r.taps[S2].received[i]) {
				if x := seen.Plaintext(); x.Mod(x, r.public.N()).Cmp(big.NewInt(1)) == 0 {
					t.Errorf("%s sends S2 a ciphertext as it is", name)
				}
			}
		}
	}
}

// S1 must not find its own masks in what it decrypts, nor S2 a score or a pair.
func TestErratum11SecFilterMasksAreAddedWithSlack(t *testing.T) {
	r := newRig(t)
	r.listen()
	key := play(t, r, func(s *Session) *paillier.PrivateKey {
		s.SecFilter(tuples(s, 1, 0, 1, 5))
		return s.maskSecret
	})
	for _, field := range received(t, r.public.Inner, r.taps[S2].received[2]) {
		if r.secret.Decrypt(field).BitLen() < 128 {
			t.Error("S2 can read a field")
		}
	}
	for _, mask := range received(t, key.Inner, r.taps[S1].received[2]) {
		if slack := key.Decrypt(mask).BitLen() - r.public.Bits(); slack < 30 || slack > maskSlack+1 {
			t.Errorf("a sum of masks is %d bits longer than N", slack)
		}
	}
}

// The only match is of each side's least value, so its shifted score is 0.
func TestErratum12AMatchMayScoreZero(t *testing.T) {
	slow(t)
	r := newRig(t)
	got := play(t, r, func(s *Session) []Tuple { return s.SecFilter(tuples(s, 1, 0, 0, 4)) })
	equal(t, "tuples", r.plain(got), plainTuple{1, 0, 0})
	x := joinOf(t, []int64{1, 2, 3, 4}, []int64{5, 0, 6, 7}, []int64{7, 8, 2, 9}, []int64{5, 6, 0, 7})
	for _, method := range joinMethods {
		rows := r.verifyJoin(t, x, joinSum(method, 1)).Rows
		equal(t, method.String(), slices.Concat(rows...), 1, 2)
	}
}

func TestErratum14APairThatFailsIsAValidDummy(t *testing.T) {
	slow(t)
	r, x := newRig(t), joinOf(t, []int64{1, 2}, []int64{10, 13}, []int64{2, 1}, []int64{-4, -9})
	for _, method := range joinMethods {
		got := r.combined(t, x, joinSum(method, 1), false)
		for _, tuple := range got {
			if tuple.Score.Plaintext().BitLen() < r.public.Bits() {
				t.Errorf("%v: S1 can see that a pair did not match", method)
			}
		}
		equal(t, method.String(), r.plain(got), plainTuple{0, -1, 0b0000}, plainTuple{1, 3 + 5, 0b0001}, plainTuple{1, 0, 0b0100}, plainTuple{0, -1, 0b0101})
	}
}

// Of all that S2 receives and can decrypt, Elim shows a 0 for each pair, either
// as it is tested or as it is dropped. Full shows none.
func TestFullHidesTheMatchesFromS2(t *testing.T) {
	slow(t)
	r, x := newRig(t), joinOf(t, []int64{1, 1, 2}, []int64{1, 2, 3}, []int64{1, 1, 3}, []int64{4, 5, 6})
	for method, want := range map[Method]int{Elim: 9, Full: 0} {
		r.listen()
		r.verifyJoin(t, x, joinSum(method, 2))
		zeros, inner := 0, r.public.Inner
		for _, message := range r.taps[S2].received {
			if cs := make([]paillier.Ciphertext, 9); inner.Decode(cs, message) == nil {
				for _, c := range cs {
					if r.secret.Decrypt(c).Sign() == 0 {
						zeros++
					}
				}
			}
		}
		if zeros != want {
			t.Errorf("%v: S2 decrypted %d zeros, want %d", method, zeros, want)
		}
	}
}

// The sizes are taken up to EncSort, where they come to depend on a fresh shuffle.
func TestJoinTrafficHidesKeyFrequencies(t *testing.T) {
	slow(t)
	scores := []int64{1, 2, 3, 4}
	sizes := func(method Method, left, right []int64) string {
		r, x := newRig(t), joinOf(t, left, scores, right, scores)
		r.listen()
		r.combined(t, x, joinSum(method, 2), method == Elim)
		var seen [2][]int
		for role, tap := range r.taps {
			for _, message := range tap.received {
				seen[role] = append(seen[role], len(message))
			}
		}
		return fmt.Sprint(seen)
	}
	distinct := []int64{1, 2, 3, 4}
	for _, method := range joinMethods {
		want := sizes(method, distinct, distinct)
		if sizes(method, []int64{7, 7, 1, 2}, []int64{7, 7, 3, 4}) != want {
			t.Errorf("%v: four matches of one key look unlike four of four", method)
		}
		if none := sizes(method, distinct, []int64{5, 6, 7, 8}); (none == want) != (method == Full) {
			t.Errorf("%v: no match looks like four: %v", method, none == want)
		}
	}
}

// The first two relations have two matches or none, and the whole join none either way.
func TestElimHidesPartialJoins(t *testing.T) {
	slow(t)
	q := joinSum(Elim, 1)
	q.On = append(q.On, on(1, 2, 0))
	scores := []int64{1, 2}
	var seen [2]string
	for i, first := range [][]int64{{1, 2}, {3, 4}} {
		r, x := newRig(t), joinOf(t, first, scores, []int64{1, 2}, scores)
		x = append(x, encryptForJoins(t, relationOf([]int64{8, 9}, scores), insecure))
		r.listen()
		r.combined(t, x, q, true)
		for _, message := range slices.Concat(r.taps[S1].received, r.taps[S2].received) {
			seen[i] += fmt.Sprint(len(message), " ")
		}
	}
	equal(t, "sizes", seen[:1], seen[1])
}

// Both winners use row 0 on the left. S1 gets two rows all the same, and the
// other varies.
func TestFetchedRowsHideARepeat(t *testing.T) {
	slow(t)
	r, x := newRig(t), joinOf(t, []int64{1, 2, 3, 4}, []int64{9, 0, 0, 0}, []int64{1, 1, 2}, []int64{5, 5, 0})
	others := map[uint64]bool{}
	for i := 0; i < 60 && len(others) < 3; i++ {
		rows := r.verifyJoin(t, x, joinSum(joinMethods[i%2], 2)).Rows
		others[rows[0][1]] = true
	}
	if len(others) < 3 {
		t.Errorf("only rows %v made up the number", others)
	}
}

// S1 knows the order of the pairs, so ties must not fall by it.
func TestEncSortBreaksTiesAtRandom(t *testing.T) {
	r, first := newRig(t), map[int64]bool{}
	for i := 0; i < 60 && len(first) < 3; i++ {
		got := play(t, r, func(s *Session) []Column {
			return s.EncSort(1, Column{inputs(s, 5, 5, 5), 3}, Column{inputs(s, 0, 1, 2), 2})
		})
		first[r.values(got[1].Values[0])[0]] = true
	}
	if len(first) < 3 {
		t.Errorf("only %v came first", first)
	}
}
