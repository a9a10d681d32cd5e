package paillier

import (
	"crypto/subtle"
	"math/big"

	"filippo.io/bigmod"
)

const (
	windowBits = 5
	windowSize = 1 << windowBits
)

// A ring is the integers modulo an odd number.
type ring struct {
	m *big.Int
	powers
}

// powers raises reduced numbers to secret exponents, in a time that depends on
// their lengths alone.
type powers interface {
	// exp takes a big-endian exponent.
	exp(x *big.Int, e []byte) *big.Int
	// table tabulates the powers of base^(2^(i·windowBits)) for each row i.
	table(base *big.Int, rows int) table
}

// A table raises one base to an exponent, with no squarings. It takes one digit
// a row, lowest first, in the low bits of each byte, and reads all its entries
// whatever the digits are.
type table func(digits []byte) *big.Int

func newRing(m *big.Int) ring { return ring{m, fastest(m)} }

func (r ring) size() int { return (r.m.BitLen() + 7) / 8 }

func (r ring) reduce(x *big.Int) *big.Int { return new(big.Int).Mod(x, r.m) }

func (r ring) mul(x, y *big.Int) *big.Int {
	z := new(big.Int).Mul(x, y)
	return z.Mod(z, r.m)
}

// portable is powers on any processor.
type portable struct {
	m       *big.Int
	modulus *bigmod.Modulus
}

func newPortable(m *big.Int) portable {
	modulus, err := bigmod.NewModulus(m.Bytes())
	if err != nil {
		panic(err) // keys are validated, so m > 1
	}
	return portable{m, modulus}
}

func (p portable) nat(x *big.Int) *bigmod.Nat {
	n := bigmod.NewNat().ExpandFor(p.modulus)
	limbs := n.Bits()
	for i, word := range x.Bits() {
		limbs[i] = uint(word)
	}
	return n
}

func (p portable) number(x *bigmod.Nat) *big.Int { return new(big.Int).SetBytes(x.Bytes(p.modulus)) }

func (p portable) exp(x *big.Int, e []byte) *big.Int {
	return p.number(bigmod.NewNat().Exp(p.nat(x), e, p.modulus))
}

func (p portable) table(base *big.Int, rows int) table {
	entries, step := make([][]uint, rows), p.nat(base)
	for i := range entries {
		power := p.nat(one)
		for range windowSize {
			entries[i] = append(entries[i], power.Bits()...)
			power.Mul(step, p.modulus)
		}
		step = power
	}
	return func(digits []byte) *big.Int {
		product, factor := p.nat(one), p.nat(one)
		limbs := factor.Bits()
		for i, row := range entries {
			clear(limbs)
			for d := range windowSize {
				keep := -uint(subtle.ConstantTimeByteEq(uint8(d), digits[i]%windowSize))
				for j, limb := range row[d*len(limbs):][:len(limbs)] {
					limbs[j] |= limb & keep
				}
			}
			product.Mul(factor, p.modulus)
		}
		return p.number(product)
	}
}
