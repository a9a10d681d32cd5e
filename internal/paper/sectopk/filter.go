package sectopk

import (
	"math/big"
	"slices"

	"blindrank/internal/paper/paillier"
)

// SecFilter drops the tuples that do not match, and shuffles the rest. Both
// servers learn how many remain, and neither learns which.
//
// The paper tests the score for 0, under a mask that multiplies it. That drops
// a match whose score is 0, and lets S1 recognise its masks. So here S2 tests
// the match bit, and masks are only added.
func (s *Session) SecFilter(tuples []Tuple) []Tuple {
	s.shareMaskKey()
	if s.Err() != nil {
		return nil
	}
	const width = 2 // a score and the places
	n := len(tuples)
	pi := permutation(n)
	matches := make([]paillier.Ciphertext, n)
	there := newParcel(n, width)
	s.each(S1, n, func(i int) {
		tuple := tuples[pi[i]]
		matches[i] = s.key.Inner.Rerandomize(tuple.Match)
		s.mask(there, i, []paillier.Ciphertext{tuple.Score, tuple.Places}, nil)
	})
	send(s, S1, s.key.Inner, matches)
	s.post(S1, there)

	dropped := make([]bool, n)
	s.each(S2, n, func(i int) { dropped[i] = s.secret.Decrypt(matches[i]).Sign() == 0 })
	kept := slices.DeleteFunc(permutation(n), func(i int) bool { return dropped[i] })
	n = s.passCount(len(kept), 0, n)
	back := newParcel(n, width)
	s.each(S2, n, func(i int) {
		fields, masks := there.at(kept[i])
		s.mask(back, i, fields, masks)
	})
	s.post(S2, back)

	s.unmask(back)
	tuples = make([]Tuple, n)
	for i := range tuples {
		fields, _ := back.at(i)
		tuples[i] = Tuple{s.key.Inner.Constant(big.NewInt(1)), fields[0], fields[1]}
	}
	return tuples
}
