//go:build !purego

package paillier

import (
	"encoding/binary"
	"math/big"
	"slices"

	"github.com/klauspost/cpuid/v2"
)

const (
	limbBits = 52
	limbMask = 1<<limbBits - 1
	maxLimbs = 8 * 24 // the accumulator stays in registers
)

var hasIFMA = cpuid.CPU.Supports(cpuid.AVX512F, cpuid.AVX512IFMA)

func fastest(m *big.Int) powers {
	limbs := (m.BitLen() + 2 + limbBits - 1) / limbBits
	if !hasIFMA || limbs > maxLimbs {
		return newPortable(m)
	}
	f := &ifma{m: m, limbs: limbs, vectors: (limbs + 7) / 8}
	radix := big.NewInt(1 << limbBits)
	f.k0 = -new(big.Int).ModInverse(m, radix).Uint64() & limbMask
	rr := new(big.Int).Lsh(one, uint(2*limbBits*limbs))
	f.modulus, f.rr, f.one = f.split(m), f.split(rr.Mod(rr, m)), f.split(one)
	return f
}

// ifma is powers with AVX-512's 52-bit multipliers, by the almost Montgomery
// multiplication of Gueron and Krasnov (ARITH 2016). As R = 2^(52·limbs) > 4m,
// numbers stay under 2m with no conditional subtraction.
type ifma struct {
	m                *big.Int
	limbs, vectors   int
	k0               uint64 // −1/m mod 2^52
	modulus, rr, one residue
}

// A residue is 52-bit limbs, lowest first, and then a whole vector of zeros.
type residue []uint64

// montgomery sets z to a·b/R, less the carry that it returns, in limbs that may
// exceed 52 bits. z may be a or b.
//
//go:noescape
func montgomery(z, a, b, m *uint64, k0 uint64, limbs, vectors int) (carry uint64)

// pick copies to z the one of windowSize entries, each of that many vectors,
// that index names. It reads them all.
//
//go:noescape
func pick(z, entries *uint64, index uint64, vectors int)

func (f *ifma) zero() residue { return make(residue, 8*(f.vectors+1)) }

func (f *ifma) split(x *big.Int) residue {
	b := x.FillBytes(make([]byte, limbBits*f.limbs/8+8))
	slices.Reverse(b)
	r := f.zero()
	for i := range f.limbs {
		r[i] = binary.LittleEndian.Uint64(b[limbBits*i/8:]) >> (limbBits * i % 8) & limbMask
	}
	return r
}

func (f *ifma) mul(z, a, b residue) {
	carry := montgomery(&z[0], &a[0], &b[0], &f.modulus[0], f.k0, f.limbs, f.vectors)
	for i, limb := range z[:f.limbs] {
		carry += limb
		z[i], carry = carry&limbMask, carry>>limbBits
	}
}

func (f *ifma) enter(x *big.Int) residue {
	r := f.split(x)
	f.mul(r, r, f.rr)
	return r
}

func (f *ifma) leave(r residue) *big.Int {
	f.mul(r, r, f.one)
	b := make([]byte, limbBits*f.limbs/8+8)
	for i, limb := range r[:f.limbs] {
		at := b[limbBits*i/8:]
		binary.LittleEndian.PutUint64(at, binary.LittleEndian.Uint64(at)|limb<<(limbBits*i%8))
	}
	slices.Reverse(b)
	x := new(big.Int).SetBytes(b)
	return x.Mod(x, f.m) // it is m only for 0
}

// row returns the first windowSize powers of x, end to end, and the next one.
func (f *ifma) row(x residue) (entries []uint64, next residue) {
	entries, next = make([]uint64, 0, windowSize*8*f.vectors), f.enter(one)
	for range windowSize {
		entries = append(entries, next[:8*f.vectors]...)
		f.mul(next, next, x)
	}
	return entries, next
}

func (f *ifma) exp(x *big.Int, e []byte) *big.Int {
	entries, _ := f.row(f.enter(x))
	product, factor := f.enter(one), f.zero()
	digit := uint64(0)
	for i := range 8 * len(e) {
		f.mul(product, product, product)
		digit = digit<<1 | uint64(e[i/8]>>(7-i%8)&1)
		if left := 8*len(e) - 1 - i; left%windowBits == 0 {
			pick(&factor[0], &entries[0], digit%windowSize, f.vectors)
			f.mul(product, product, factor)
		}
	}
	return f.leave(product)
}

func (f *ifma) table(base *big.Int, rows int) table {
	entries, step := make([][]uint64, rows), f.enter(base)
	for i := range entries {
		entries[i], step = f.row(step)
	}
	return func(digits []byte) *big.Int {
		product, factor := f.enter(one), f.zero()
		for i, row := range entries {
			pick(&factor[0], &row[0], uint64(digits[i]%windowSize), f.vectors)
			f.mul(product, product, factor)
		}
		return f.leave(product)
	}
}
