package ot

import (
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/binary"
)

// kappa is the computational security parameter, and the number of base OTs.
const kappa = 128

// block is a κ-bit string. Bit i is bit i%8 of byte i/8.
type block [kappa / 8]byte

var zeroBlock block

func randomBlock() (b block) {
	rand.Read(b[:])
	return b
}

func (b *block) bit(i int) int { return int(b[i/8] >> (i % 8) & 1) }

func (b *block) xor(other *block) { subtle.XORBytes(b[:], b[:], other[:]) }

func blockOf(low, high uint64) (b block) {
	b.setWords(low, high)
	return b
}

func (b *block) words() (low, high uint64) {
	return binary.LittleEndian.Uint64(b[:]), binary.LittleEndian.Uint64(b[8:])
}

func (b *block) setWords(low, high uint64) {
	binary.LittleEndian.PutUint64(b[:], low)
	binary.LittleEndian.PutUint64(b[8:], high)
}

// tweak returns a different public key for each i and j.
func tweak(salt *block, i, j uint64) (key block) {
	binary.LittleEndian.PutUint64(key[:], i)
	binary.LittleEndian.PutUint64(key[8:], j)
	key.xor(salt)
	return key
}

// digest hashes fixed-length parts under a label.
func digest(label string, parts ...[]byte) [sha256.Size]byte {
	input := append(make([]byte, 0, 160), label...)
	for _, part := range parts {
		input = append(input, part...)
	}
	return sha256.Sum256(input)
}
