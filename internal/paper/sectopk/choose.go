package sectopk

import (
	"encoding/binary"
	"math/big"
	"slices"

	"blindrank/internal/paper/ehl"
	"blindrank/internal/paper/paillier"
	"blindrank/internal/twoparty/mpc"
)

// match gives S1 E²(t) for each pair, where t says whether the two objects are
// the same. All pairs are shuffled together, so S2 learns only how many are.
func (s *Session) match(pairs [][2]ehl.List) []paillier.Layered {
	n, pi := len(pairs), permutation(len(pairs))
	b, t := make([]paillier.Ciphertext, n), make([]paillier.Layered, n)
	s.each(S1, n, func(i int) { b[pi[i]] = ehl.Minus(s.key, pairs[i][0], pairs[i][1]) })
	send(s, S1, s.key.Inner, b)
	s.each(S2, n, func(i int) {
		same := big.NewInt(0)
		if s.secret.Decrypt(b[i]).Sign() == 0 {
			same = big.NewInt(1)
		}
		t[i] = s.key.Outer.Encrypt(same)
	})
	send(s, S2, s.key.Outer, t)
	matches := make([]paillier.Layered, n)
	for i := range matches {
		matches[i] = t[pi[i]]
	}
	return matches
}

// matchUnseen is match with the count hidden too. S2 decrypts each test under a
// uniform mask, and a circuit compares that with the mask.
func (s *Session) matchUnseen(pairs [][2]ehl.List) []paillier.Layered {
	n, outer := len(pairs), s.key.Outer
	b, low, high := make([]paillier.Ciphertext, n), make([]uint64, n), make([]uint64, n)
	// A test that is not 0 is uniform, so 128 bits of it are enough.
	keep := func(i int, x *big.Int) {
		bytes := x.FillBytes(make([]byte, s.key.Bits()/8))
		high[i], low[i] = binary.BigEndian.Uint64(bytes[len(bytes)-16:]), binary.BigEndian.Uint64(bytes[len(bytes)-8:])
	}
	s.each(S1, n, func(i int) {
		r := paillier.Random(s.key.N())
		b[i] = s.key.Inner.AddPlain(ehl.Minus(s.key, pairs[i][0], pairs[i][1]), r)
		keep(i, r)
	})
	send(s, S1, s.key.Inner, b)
	s.each(S2, n, func(i int) { keep(i, s.secret.Decrypt(b[i])) })
	same := s.p.All(s.p.Inverse(slices.Concat(mpc.Slice(low, 64), mpc.Slice(high, 64))...)...)

	t := make([]paillier.Layered, n)
	s.each(S2, n, func(i int) { t[i] = outer.Encrypt(new(big.Int).SetUint64(same.At(i))) })
	send(s, S2, outer, t)
	s.each(S1, n, func(i int) {
		// S1 adds its own share. It computes both cases, so that its time is the same.
		flipped := outer.Sub(outer.Constant(big.NewInt(1)), t[i])
		t[i] = [2]paillier.Layered{t[i], flipped}[same.At(i)]
	})
	return t
}

// A choice is then[i] for the one i at which when[i] holds 1, and otherwise if
// there is none. The paper often leaves otherwise out, and RecoverEnc would then
// hand S1 a literal 0.
type choice struct {
	when      []paillier.Layered
	then      []paillier.Ciphertext
	otherwise paillier.Ciphertext
}

// choose gives S1 a fresh encryption of each choice. Under the outer layer it
// computes otherwise + Σ tᵢ·(thenᵢ − otherwise).
func (s *Session) choose(choices []choice) []paillier.Ciphertext {
	outer := s.key.Outer
	var steps [][2]int
	terms := make([][]paillier.Layered, len(choices))
	for c := range choices {
		terms[c] = make([]paillier.Layered, len(choices[c].when))
		for i := range terms[c] {
			steps = append(steps, [2]int{c, i})
		}
	}
	s.each(S1, len(steps), func(step int) {
		c, i := steps[step][0], steps[step][1]
		difference := choices[c].then[i].Plaintext()
		terms[c][i] = outer.Scale(choices[c].when[i], difference.Sub(difference, choices[c].otherwise.Plaintext()))
	})
	chosen := make([]paillier.Layered, len(choices))
	s.each(S1, len(choices), func(c int) {
		chosen[c] = outer.Constant(choices[c].otherwise.Plaintext())
		for _, term := range terms[c] {
			chosen[c] = outer.Add(chosen[c], term)
		}
	})
	return s.RecoverEnc(chosen)
}

// RecoverEnc turns each E²(Enc(c)) into a fresh Enc(c). S2 sees c + r for a
// uniform r, under new randomness on both layers.
func (s *Session) RecoverEnc(layered []paillier.Layered) []paillier.Ciphertext {
	n, inner, outer := len(layered), s.key.Inner, s.key.Outer
	r, masked, peeled := make([]*big.Int, n), make([]paillier.Layered, n), make([]paillier.Ciphertext, n)
	s.each(S1, n, func(i int) {
		r[i] = paillier.Random(s.key.N())
		masked[i] = outer.Rerandomize(outer.Scale(layered[i], inner.Encrypt(r[i]).Plaintext()))
	})
	send(s, S1, outer, masked)
	// Sent back as it is, it would let S1 recognise the ciphertext that was chosen.
	s.each(S2, n, func(i int) { peeled[i] = inner.Rerandomize(s.secret.Peel(masked[i])) })
	send(s, S2, inner, peeled)
	s.each(S1, n, func(i int) { peeled[i] = inner.AddPlain(peeled[i], r[i].Neg(r[i])) })
	return peeled
}
