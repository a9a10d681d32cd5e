//go:build !purego

package aestier

import "github.com/klauspost/cpuid/v2"

// A Tier is a set of kernels. Each needs what the one before it needs.
type Tier int

// The tiers.
const (
	Portable Tier = iota
	AESNI         // AVX2, and AES on one block a register
	VAES          // AES on two blocks a register
)

// Best returns the last tier that this processor can run.
func Best() Tier {
	switch {
	case !cpuid.CPU.Supports(cpuid.AESNI, cpuid.AVX2):
		return Portable
	case cpuid.CPU.Supports(cpuid.VAES):
		return VAES
	}
	return AESNI
}

// A Schedule has the round keys of two keys side by side, so that each round's are one
// 256-bit operand.
type Schedule [11][2][16]byte

// Set expands two keys, which may be the same. It needs the tier AESNI.
func (s *Schedule) Set(left, right *[16]byte) {
	expandKey(&s[0][0], left)
	expandKey(&s[0][1], right)
}

// expandKey writes a round key every 32 bytes, from the first on.
//
//go:noescape
func expandKey(first, key *[16]byte)
