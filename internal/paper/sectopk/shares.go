package sectopk

import (
	"crypto/rand"
	"encoding/binary"
	"math/big"
	"slices"

	"blindrank/internal/paper/paillier"
	"blindrank/internal/twoparty/mpc"
)

// A packed plaintext is 64-bit words, lowest first. Each holds a value above one
// guard bit of 0. The highest word of the modulus stays empty, so that a mask
// hides the rest to within a statistical distance of 2^−63.
const (
	wordBits  = 64
	valueBits = wordBits - 1
)

// slots returns how many values a plaintext holds.
func slots(key *paillier.PublicKey) int { return key.Bits()/wordBits - 1 }

func twoTo(n int) *big.Int { return new(big.Int).Lsh(big.NewInt(1), uint(n)) }

// pack returns the plaintext that holds values.
func pack(values []uint64) *big.Int {
	b := make([]byte, 0, 8*len(values))
	for _, v := range slices.Backward(values) {
		b = binary.BigEndian.AppendUint64(b, v<<1)
	}
	return new(big.Int).SetBytes(b)
}

// lowWords fills words from x, which has at most one word more.
func lowWords(words []uint64, x *big.Int) {
	b := x.FillBytes(make([]byte, 8*(len(words)+1)))
	for i := range words {
		words[i] = binary.BigEndian.Uint64(b[len(b)-8*(i+1):])
	}
}

// split turns packed ciphertexts into additive shares of their words, with one
// decryption each. S2 sees only masked plaintexts. A carry from the word below
// lands in the guard bit, which unpack drops.
func (s *Session) split(packed []paillier.Ciphertext) (shares []uint64) {
	n := slots(s.key)
	shares = make([]uint64, len(packed)*n)
	masked := make([]paillier.Ciphertext, len(packed))
	limit := new(big.Int).Sub(s.key.N(), twoTo(n*wordBits)) // so that nothing wraps
	s.each(S1, len(packed), func(i int) {
		r, own := paillier.Random(limit), shares[i*n:][:n]
		masked[i] = s.key.Inner.Add(packed[i], s.key.Inner.Encrypt(r))
		lowWords(own, r)
		for j := range own {
			own[j] = -own[j]
		}
	})
	send(s, S1, s.key.Inner, masked)
	s.each(S2, len(packed), func(i int) { lowWords(shares[i*n:][:n], s.secret.Decrypt(masked[i])) })
	return shares
}

// unpack returns the low bits of the values in shared words.
func (s *Session) unpack(shares []uint64, width int) number {
	return mpc.Resize(s.p.ToBits(shares, min(width, valueBits)+1)[1:], width)
}

// maxColumnWidth is the greatest width of a Column.
const maxColumnWidth = valueBits - 1

// A Column is encrypted numbers in [−2^Width, 2^Width).
type Column struct {
	Values []paillier.Ciphertext
	Width  int
}

// toShares returns shares of each value plus 2^Width. The low planes are the
// value's, and the highest says that it is not negative. So the paper's dummy
// score Z = N − 1 is read as −1, and ranks last.
func (s *Session) toShares(c Column) number {
	groups := slices.Collect(slices.Chunk(c.Values, slots(s.key)))
	packed, inner := make([]paillier.Ciphertext, len(groups)), s.key.Inner
	s.each(S1, len(groups), func(i int) {
		sum := inner.Constant(new(big.Int))
		for _, value := range slices.Backward(groups[i]) {
			sum = inner.Add(inner.Shift(sum, wordBits), inner.AddPlain(value, twoTo(c.Width)))
		}
		packed[i] = inner.Shift(sum, 1)
	})
	return s.unpack(s.split(packed)[:len(c.Values)], c.Width+1)
}

// toColumn reverses toShares, under fresh randomness.
func (s *Session) toColumn(x number, n int) Column {
	c := Column{Values: s.encrypt(n, x)[0], Width: len(x) - 1}
	s.each(S1, n, func(i int) {
		c.Values[i] = s.key.Inner.AddPlain(c.Values[i], new(big.Int).Neg(twoTo(c.Width)))
	})
	return c
}

// encrypt gives S1 an encryption of each of the n lanes of each number. A
// circuit adds S1's mask, 63 bits longer than any value; S2 encrypts the sum;
// and S1 subtracts the mask.
func (s *Session) encrypt(n int, numbers ...number) [][]paillier.Ciphertext {
	const maskBits = 2 * valueBits
	all, lanes := mpc.Resize(numbers[0], maskBits+1), n
	for _, x := range numbers[1:] {
		all = mpc.Concat(all, lanes, mpc.Resize(x, maskBits+1), n)
		lanes += n
	}
	mask := mpc.NewPlanes(maskBits+1, len(all[0]))
	s.once(S1, func() {
		for _, plane := range mask[:maskBits] {
			_ = binary.Read(rand.Reader, binary.LittleEndian, []uint64(plane)) // crypto/rand never fails
		}
	})
	sum := s.p.OpenToS2(take(s.p.Add(all, mask), 0, lanes))

	cs := make([]paillier.Ciphertext, lanes)
	s.each(S2, lanes, func(i int) { cs[i] = s.key.Inner.Encrypt(valueAt(sum, i)) })
	send(s, S2, s.key.Inner, cs)
	s.each(S1, lanes, func(i int) { cs[i] = s.key.Inner.AddPlain(cs[i], new(big.Int).Neg(valueAt(mask, i))) })
	return slices.Collect(slices.Chunk(cs, n))
}

// valueAt reads one lane of planes that a server holds in the clear.
func valueAt(planes []mpc.Bits, i int) *big.Int {
	x := new(big.Int)
	for j, plane := range slices.Backward(planes) {
		x.SetBit(x, j, uint(plane.At(i)))
	}
	return x
}
