package ot

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/subtle"
	"encoding/binary"
)

// The functions named …Portable, here and beside their protocols, define the
// kernels. The assembly computes the same functions bit for bit, so the two ends
// of a link need not run the same code.

const (
	rowSize  = Batch / 8
	tileSize = 32 // bytes of a row in a tile: one 256-bit register
)

type (
	// row has one bit for each transfer of a batch.
	row [rowSize]byte
	// matrix is κ rows, cut into tiles that are transposed one at a time.
	matrix [rowSize / tileSize][kappa][tileSize]byte
	// rowMasks has an all-zeros or all-ones word for each row of one VOLE.
	rowMasks [depth]uint64
)

func newAES(key *block) cipher.Block {
	c, err := aes.NewCipher(key[:])
	if err != nil {
		panic(err) // a block is a valid key size
	}
	return c
}

// portablePRGs expands each leaf with AES-CTR from a zero counter.
type portablePRGs struct {
	streams [leaves]cipher.Stream
}

func (p *portablePRGs) set(seeds *[leaves]block) {
	for x := range seeds {
		p.streams[x] = cipher.NewCTR(newAES(&seeds[x]), zeroBlock[:])
	}
}

// volePortable expands a tree's leaves to rows r_x and computes
//
//	sum              = mix ⊕ Σ r_x
//	m's row 4·tree+j = (masks_j ∧ mix) ⊕ Σ x_j·r_x
func volePortable(p *portablePRGs, m *matrix, tree int, mix *row, masks *rowMasks, sum *row) {
	var v [depth]row
	for j := range v {
		for i := 0; i < rowSize; i += 8 {
			binary.LittleEndian.PutUint64(v[j][i:], masks[j]&binary.LittleEndian.Uint64(mix[i:]))
		}
	}
	u := *mix
	r := sum // scratch until the end: a local would escape through the interface
	for x, stream := range p.streams {
		stream.XORKeyStream(r[:], zeroRow[:])
		subtle.XORBytes(u[:], u[:], r[:])
		for j := range v {
			if x>>j&1 == 1 {
				subtle.XORBytes(v[j][:], v[j][:], r[:])
			}
		}
	}
	*sum = u
	for t := range m {
		for j := range v {
			copy(m[t][tree*depth+j][:], v[j][t*tileSize:])
		}
	}
}

// transposePortable makes bit j of out[i] the bit of transfer i in row j.
func transposePortable(out *[Batch]block, m *matrix) {
	var square [64]uint64
	for first := 0; first < Batch; first += 64 {
		tile, at := &m[first/8/tileSize], first/8%tileSize
		for half := range kappa / 64 {
			for j := range square {
				square[j] = binary.LittleEndian.Uint64(tile[64*half+j][at:])
			}
			Transpose64(&square)
			for i, word := range square {
				binary.LittleEndian.PutUint64(out[first+i][8*half:], word)
			}
		}
	}
}

// Transpose64 swaps bit j of m[i] with bit i of m[j], by Eklundh's method.
func Transpose64(m *[64]uint64) {
	mask := uint64(1<<32 - 1)
	for s := uint(32); s > 0; s >>= 1 {
		for i := uint(0); i < 64; i = (i + s + 1) &^ s {
			t := (m[i&63]>>(s&63) ^ m[(i+s)&63]) & mask
			m[i&63] ^= t << (s & 63)
			m[(i+s)&63] ^= t
		}
		mask ^= mask << (s >> 1)
	}
}

type portableHashKey struct {
	pi    cipher.Block
	image block
}

func (k *portableHashKey) set(key *block) {
	k.image = *key // so that the caller's does not escape
	k.pi = newAES(&k.image)
}

// hashPortable sets out[i] to the first 32 bits of π(x) ⊕ x, for x = in[i] ⊕ offset.
func hashPortable(out *Words, k *portableHashKey, in *[Batch]block, offset *block) {
	for i := range in {
		k.image = in[i]
		k.image.xor(offset)
		x := binary.LittleEndian.Uint32(k.image[:])
		k.pi.Encrypt(k.image[:], k.image[:])
		out[i] = x ^ binary.LittleEndian.Uint32(k.image[:])
	}
}

// hashLongPortable is hashPortable with all 128 bits.
func hashLongPortable(out *Longs, k *portableHashKey, in *[Batch]block, offset *block) {
	for i, x := range in {
		x.xor(offset)
		k.image = x
		k.pi.Encrypt(k.image[:], k.image[:])
		x.xor(&k.image)
		out[i] = [2]uint64{binary.LittleEndian.Uint64(x[:]), binary.LittleEndian.Uint64(x[8:])}
	}
}

func lowBitsPortable(out *Bits, in *Words) {
	for i := range out {
		var word uint64
		for j, m := range in[64*i:][:64] {
			word |= uint64(m&1) << j
		}
		out[i] = word
	}
}
