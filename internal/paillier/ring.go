package paillier

import (
	"crypto/subtle"
	"math/big"

	"filippo.io/bigmod"
)

// A ring is the integers modulo an odd number.
type ring struct {
	m       *big.Int
	modulus *bigmod.Modulus
}

func newRing(m *big.Int) ring {
	modulus, err := bigmod.NewModulus(m.Bytes())
	if err != nil {
		panic(err) // keys are validated, so m > 1
	}
	return ring{m, modulus}
}

func (r ring) size() int { return r.modulus.Size() }

func (r ring) reduce(x *big.Int) *big.Int { return new(big.Int).Mod(x, r.m) }

func (r ring) mul(x, y *big.Int) *big.Int {
	z := new(big.Int).Mul(x, y)
	return z.Mod(z, r.m)
}

// nat converts a reduced number.
func (r ring) nat(x *big.Int) *bigmod.Nat {
	n := bigmod.NewNat().ExpandFor(r.modulus)
	limbs := n.Bits()
	for i, word := range x.Bits() {
		limbs[i] = uint(word)
	}
	return n
}

func (r ring) number(x *bigmod.Nat) *big.Int { return new(big.Int).SetBytes(x.Bytes(r.modulus)) }

// exp returns x^e, in a time that depends on the length of e alone.
func (r ring) exp(x *big.Int, e []byte) *big.Int {
	return r.number(bigmod.NewNat().Exp(r.nat(r.reduce(x)), e, r.modulus))
}

const (
	windowBits = 5
	windowSize = 1 << windowBits
)

// A table raises one base to secret powers with no squarings: row i holds the
// powers of base^(2^(i·windowBits)), laid end to end.
type table struct {
	ring
	rows [][]uint
}

func newTable(r ring, base *big.Int, exponentBits int) *table {
	t := &table{ring: r, rows: make([][]uint, (exponentBits+windowBits-1)/windowBits)}
	for i := range t.rows {
		power := one
		t.rows[i] = make([]uint, 0, windowSize*len(r.m.Bits()))
		for range windowSize {
			t.rows[i] = append(t.rows[i], r.nat(power).Bits()...)
			power = r.mul(power, base)
		}
		base = power
	}
	return t
}

// exp takes an exponent as one digit a row, lowest first, in the low bits of
// each byte. It reads every entry of the table, whatever the digits.
func (t *table) exp(digits []byte) *big.Int {
	product, factor := t.nat(one), t.nat(one)
	limbs := factor.Bits()
	for i, row := range t.rows {
		clear(limbs)
		for d := range windowSize {
			keep := -uint(subtle.ConstantTimeByteEq(uint8(d), digits[i]%windowSize))
			for j, limb := range row[d*len(limbs):][:len(limbs)] {
				limbs[j] |= limb & keep
			}
		}
		product.Mul(factor, t.modulus)
	}
	return t.number(product)
}
