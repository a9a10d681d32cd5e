package sectopk

import (
	"math/big"
	"slices"

	"blindrank/internal/paper/ehl"
	"blindrank/internal/paper/paillier"
)

// stateFields is the number of an Item's ciphertexts that follow its EHL.
const stateFields = 4

func (item Item) fields() []paillier.Ciphertext {
	return append(slices.Clone(item.EHL), item.Worst, item.Best, item.Seen, item.Row)
}

func itemOf(fields []paillier.Ciphertext) Item {
	n := len(fields) - stateFields
	return Item{fields[:n:n], fields[n], fields[n+1], fields[n+2], fields[n+3]}
}

// SecDedup shuffles one or more items, and replaces all but one of each object's
// by dummies, which match nothing and hold Z = −1 in every other field. S1
// learns nothing. S2 learns which items are equal, in an order unknown to it.
func (s *Session) SecDedup(items []Item) []Item { return s.dedup(items, false) }

// SecDupElim is SecDedup without the dummies, so S1 learns how many objects there are.
func (s *Session) SecDupElim(items []Item) []Item { return s.dedup(items, true) }

func (s *Session) dedup(items []Item, eliminate bool) []Item {
	s.shareMaskKey()
	if s.Err() != nil {
		return items
	}
	n, width := len(items), len(items[0].EHL)+stateFields
	pi := permutation(n)
	var pairs [][2]int // the upper triangle of the paper's matrix B
	for i := range n {
		for j := range i {
			pairs = append(pairs, [2]int{j, i})
		}
	}
	b := make([]paillier.Ciphertext, len(pairs))
	there := newParcel(n, width)
	s.each(S1, len(pairs), func(i int) { b[i] = ehl.Minus(s.key, items[pi[pairs[i][0]]].EHL, items[pi[pairs[i][1]]].EHL) })
	s.each(S1, n, func(i int) { s.mask(there, i, items[pi[i]].fields(), nil) })
	send(s, S1, s.key.Inner, b)
	s.post(S1, there)

	same, duplicate := make([]bool, len(pairs)), make([]bool, n)
	var kept []int // the items that go back, in S2's random order
	s.each(S2, len(pairs), func(i int) { same[i] = s.secret.Decrypt(b[i]).Sign() == 0 })
	s.once(S2, func() {
		for i, pair := range pairs {
			duplicate[pair[0]] = duplicate[pair[0]] || same[i]
		}
		kept = slices.DeleteFunc(permutation(n), func(i int) bool { return eliminate && duplicate[i] })
	})
	if eliminate {
		n = s.passCount(len(kept), 1, n)
	}
	back := newParcel(n, width)
	s.each(S2, n, func(i int) {
		fields, masks := there.at(kept[i])
		if duplicate[kept[i]] {
			fields, masks = s.dummy(width), nil
		}
		s.mask(back, i, fields, masks)
	})
	s.post(S2, back)

	s.unmask(back)
	distinct := make([]Item, n)
	for i := range distinct {
		fields, _ := back.at(i)
		distinct[i] = itemOf(fields)
	}
	return distinct
}

func (s *Session) dummy(width int) []paillier.Ciphertext {
	fields := slices.Repeat([]paillier.Ciphertext{s.key.Inner.Constant(big.NewInt(-1))}, width)
	for f := range width - stateFields {
		fields[f] = s.key.Inner.Constant(paillier.Random(s.key.N()))
	}
	return fields
}
