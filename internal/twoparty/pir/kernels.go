package pir

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/subtle"
	"encoding/binary"
)

// These are the definitions of the kernels. The assembly is tested against them.

// A portableGenerator has the permutations that make a left child and a right one.
type portableGenerator [2]cipher.Block

func newPortableGenerator(key [32]byte) portableGenerator {
	return portableGenerator{newAES(key[:16]), newAES(key[16:])}
}

func newAES(key []byte) cipher.Block {
	block, err := aes.NewCipher(key)
	if err != nil {
		panic(err) // every key here has a valid size
	}
	return block
}

// expandPortable gives each parent two children, corrected if its control bit is set.
func expandPortable(children, parents []node, g *portableGenerator, correction *[2]node) {
	var buffer [nodeSize]byte
	for i, parent := range parents {
		for side, permutation := range g {
			parent.put(buffer[:])
			permutation.Encrypt(buffer[:], buffer[:])
			child := nodeFrom(buffer[:]).xor(parent)
			children[2*i+side] = child.xor(correction[side].times(parent.control()))
		}
	}
}

// scatterPortable XORs each item into the bucket that its selector names.
func scatterPortable(buckets []byte, stride int, items []byte, size int, selectors []byte) {
	for i, selector := range selectors {
		bucket := buckets[int(selector)*stride:][:size]
		subtle.XORBytes(bucket, bucket, items[i*size:][:size])
	}
}

// A target is twice a bucket's number, plus one if the item is to be added to it.
type target = uint32

// spreadPortable XORs each item into those of its buckets that select it.
func spreadPortable(buckets []byte, stride int, items []byte, size int, targets [][choices]target) {
	for i := range targets {
		for _, t := range targets[i] {
			bucket, item, mask := buckets[int(t/2)*stride:], items[i*size:], -uint64(t%2)
			for at := 0; at < size; at += 8 {
				sum := binary.LittleEndian.Uint64(bucket[at:]) ^ binary.LittleEndian.Uint64(item[at:])&mask
				binary.LittleEndian.PutUint64(bucket[at:], sum)
			}
		}
	}
}

// transpose turns eight outputs into a selector for each point, whose bit k is from
// output k.
func transpose(selectors []byte, outputs *[8][]node) {
	const pairs, quads, halves = 0x5555555555555555, 0x3333333333333333, 0x0f0f0f0f0f0f0f0f
	for i := range 2 * len(outputs[0]) {
		n, w := i/2, i%2
		a, b := swap(outputs[0][n][w], outputs[1][n][w], 1, pairs)
		c, d := swap(outputs[2][n][w], outputs[3][n][w], 1, pairs)
		e, f := swap(outputs[4][n][w], outputs[5][n][w], 1, pairs)
		g, h := swap(outputs[6][n][w], outputs[7][n][w], 1, pairs)
		a, c = swap(a, c, 2, quads)
		b, d = swap(b, d, 2, quads)
		e, g = swap(e, g, 2, quads)
		f, h = swap(f, h, 2, quads)
		a, e = swap(a, e, 4, halves)
		b, f = swap(b, f, 4, halves)
		c, g = swap(c, g, 4, halves)
		d, h = swap(d, h, 4, halves)
		out := (*[64]byte)(selectors[64*i:])
		for j, word := range [8]uint64{a, b, c, d, e, f, g, h} {
			binary.LittleEndian.PutUint64(out[8*j:], word)
		}
	}
}

// swap exchanges the bits of b under mask with those of a that are shift higher.
func swap(a, b uint64, shift uint, mask uint64) (uint64, uint64) {
	differing := (a>>shift ^ b) & mask
	return a ^ differing<<shift, b ^ differing
}
