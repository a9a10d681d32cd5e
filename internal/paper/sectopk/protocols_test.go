package sectopk

import (
	"cmp"
	"math/big"
	"slices"
	"testing"

	"blindrank/internal/paper/paillier"
)

func equal[T comparable](t *testing.T, what string, got []T, want ...T) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

// list makes entries from objects and their scores, in turn.
func list(s *Session, pairs ...int64) (entries []Entry) {
	for pair := range slices.Chunk(pairs, 2) {
		cs := inputs(s, pair[0], pair[1], pair[0])
		entries = append(entries, Entry{cs[:1], cs[1], cs[2]})
	}
	return entries
}

// A state is an Item in the clear.
type state struct{ object, worst, best, seen int64 }

var dummy = state{-1, -1, -1, -1}

func items(s *Session, states ...state) (items []Item) {
	for _, x := range states {
		items = append(items, itemOf(inputs(s, x.object, x.worst, x.best, x.seen, x.object)))
	}
	return items
}

// states decrypts items, in the order of their objects.
func (r *rig) states(t *testing.T, items []Item) (states []state) {
	t.Helper()
	for _, item := range items {
		x := r.values(item.Row, item.Worst, item.Best, item.Seen)
		if id := r.secret.Decrypt(item.EHL[0]); x[0] >= 0 && id.Cmp(big.NewInt(x[0])) != 0 || x[0] < 0 && id.BitLen() < 128 {
			t.Errorf("object %d has the EHL of %v", x[0], id)
		}
		states = append(states, state{x[0], x[1], x[2], x[3]})
	}
	slices.SortFunc(states, func(a, b state) int { return cmp.Compare(a.object, b.object) })
	return states
}

func TestRecoverEnc(t *testing.T) {
	r := newRig(t)
	got := play(t, r, func(s *Session) []paillier.Ciphertext {
		layered := make([]paillier.Layered, 3)
		s.each(S1, 3, func(i int) { layered[i] = s.key.Outer.Encrypt(inputs(s, 0, 7, -1)[i].Plaintext()) })
		return s.RecoverEnc(layered)
	})
	equal(t, "plaintexts", r.values(got...), 0, 7, -1)
}

// It is also erratum 4's first test: the sums hold the entry's own score.
func TestSecWorst(t *testing.T) {
	r := newRig(t)
	got := play(t, r, func(s *Session) []paillier.Ciphertext {
		worst, seen := s.SecWorst([][]Entry{list(s, 1, 10), list(s, 2, 8), list(s, 1, 5), list(s, 1, 0)})
		return append(worst, seen...)
	})
	equal(t, "worst scores", r.values(got[:4]...), 15, 8, 15, 15)
	equal(t, "lists", r.values(got[4:]...), 0b1101, 0b0010, 0b1101, 0b1101)
}

func TestSecBest(t *testing.T) {
	r := newRig(t)
	got := play(t, r, func(s *Session) []paillier.Ciphertext {
		return s.SecBest([][]Entry{list(s, 1, 10, 2, 8), list(s, 2, 9, 3, 7), list(s, 4, 8, 3, 6)}, 1)
	})
	equal(t, "best scores", r.values(got...), 8+9+6, 8+7+6, 8+7+6)
}

func TestBoundsOfABatch(t *testing.T) {
	r := newRig(t)
	got := play(t, r, func(s *Session) []paillier.Ciphertext {
		lists := [][]Entry{list(s, 1, 10, 2, 8), list(s, 2, 9, 3, 7)}
		worst, seen := s.SecWorst(lists)
		return slices.Concat(worst, seen, s.SecBest(lists, 0))
	})
	equal(t, "worst scores", r.values(got[:4]...), 10, 17, 17, 7)
	equal(t, "lists", r.values(got[4:8]...), 0b01, 0b11, 0b11, 0b10)
	equal(t, "best scores", r.values(got[8:]...), 17, 17, 17, 15)
}

func TestSecDedupAndSecDupElim(t *testing.T) {
	r := newRig(t)
	a, b, c := state{1, 5, 9, 3}, state{2, 0, 0, 1}, state{3, 4, 8, 2}
	got := play(t, r, func(s *Session) []Item { return s.SecDedup(items(s, a, b, a, c, a, b)) })
	equal(t, "SecDedup", r.states(t, got), dummy, dummy, dummy, a, b, c)
	got = play(t, r, func(s *Session) []Item { return s.SecDupElim(items(s, a, b, a, c, a, b)) })
	equal(t, "SecDupElim", r.states(t, got), a, b, c)
}

// The lists are 1:10 2:8 and 2:9 3:6, with a dummy in T.
func update(s *Session, dedup func([]Item) []Item) []Item {
	t := items(s, state{1, 10, 19, 0b01}, dummy, state{2, 9, 19, 0b10})
	gamma := items(s, state{2, 8, 17, 0b01}, state{3, 6, 14, 0b10})
	return s.SecUpdate(t, gamma, Column{inputs(s, 8, 6), 8}, dedup)
}

func TestSecUpdate(t *testing.T) {
	r := newRig(t)
	got := play(t, r, func(s *Session) []Item { return update(s, s.SecDedup) })
	equal(t, "T", r.states(t, got), dummy, dummy, state{1, 10, 16, 0b01}, state{2, 17, 17, 0b11}, state{3, 6, 14, 0b10})
}

func TestEncSort(t *testing.T) {
	r := newRig(t)
	const top = 1<<maxColumnWidth - 1
	got := play(t, r, func(s *Session) []Column {
		return s.EncSort(2, Column{inputs(s, 5, 0, top, 5, -top, 5), maxColumnWidth},
			Column{inputs(s, 1, 9, 0, 3, 9, 2), 4}, Column{inputs(s, 0, 1, 2, 3, 4, 5), 3})
	})
	equal(t, "first key", r.values(got[0].Values...), top, 5, 5, 5, 0, -top)
	equal(t, "second key", r.values(got[1].Values...), 0, 3, 2, 1, 9, 9)
	equal(t, "payload", r.values(got[2].Values...), 2, 3, 5, 0, 1, 4)
}

func TestEncCompare(t *testing.T) {
	r := newRig(t)
	for _, c := range [][]int64{{0, 0}, {0, 1}, {255, 254}, {0, -1}, {-1, 0}, {7, 7, 3, -1}, {7, 3, 8, 7}, {7, 3, 7, 8}, {7, 8, 0}} {
		got := play(t, r, func(s *Session) bool { return s.EncCompare(inputs(s, c[0])[0], Column{inputs(s, c[1:]...), 8}) })
		if got != (c[0] >= slices.Max(c[1:])) {
			t.Errorf("%d ≥ all of %v: got %v", c[0], c[1:], got)
		}
	}
}
