// Package ehl is the paper's encrypted hash list (§5): an encryption of an
// object's identity that S1 can test for equality without learning the result.
package ehl

import (
	"context"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"math"
	"math/big"
	"slices"

	"blindrank/internal/paper/paillier"
	"blindrank/internal/platform/codec"
)

// Kind is one of the paper's two constructions.
type Kind uint8

const (
	// Plus is EHL+: a single encrypted hash.
	Plus Kind = iota
	// Bits is EHL: a Bloom filter of one object, encrypted bit by bit.
	Bits
)

func (k Kind) String() string { return [...]string{Plus: "plus", Bits: "bits"}[k] }

// MaxBits is the most bits in a Hash.
const MaxBits = 63

// A Hash is the plaintext of a List: its elements side by side, lowest first.
type Hash uint64

// A Shape says how a Hash is cut into a List's elements.
type Shape struct {
	Length int // the paper's H for EHL, and its s for EHL+
	Width  int // bits in each element
}

// Code implements codec.Message.
func (s *Shape) Code(c *codec.Codec) {
	c.Int(&s.Length)
	c.Int(&s.Width)
	c.Require(s.Length > 0 && s.Width > 0 && s.Width <= MaxBits/s.Length)
}

// ShapeFor returns the shape of the lists of n objects. A bit list is the
// shortest in which all n differ at least half the time: the paper's fixed
// H = 23 has too few patterns for a few hundred.
func ShapeFor(kind Kind, n int) Shape {
	if kind == Plus {
		return Shape{Length: 1, Width: MaxBits}
	}
	length := 2
	for length < MaxBits && float64(n)*float64(n)*collision(length, functions(length)) > 1 {
		length++
	}
	return Shape{Length: length, Width: 1}
}

// functions returns the paper's s: H·ln 2, which sets about half the bits.
func functions(length int) int { return int(math.Round(float64(length) * math.Ln2)) }

// collision returns the chance that two objects set the same bits.
func collision(length, functions int) (chance float64) {
	h := float64(length)
	set := make([]float64, length+1) // the chance that just j bits are set
	set[0] = 1
	for range functions {
		for j := length; j > 0; j-- {
			set[j] = (set[j]*float64(j) + set[j-1]*(h-float64(j-1))) / h
		}
		set[0] = 0
	}
	patterns := 1.0
	for j, p := range set {
		chance += p * p / patterns
		patterns *= (h - float64(j)) / float64(j+1)
	}
	return chance
}

// Hashes hashes the objects 0 to n−1 under fresh keys, which it forgets. It
// draws keys until no two hashes are equal, so ⊖ has no false positives.
func Hashes(ctx context.Context, kind Kind, n int) ([]Hash, error) {
	shape, objects := ShapeFor(kind, n), make([]int64, n)
	for o := range objects {
		objects[o] = int64(o)
	}
	for {
		var key [32]byte
		rand.Read(key[:])
		if hashes := draw(ctx, key, shape, functions(shape.Length), objects); ctx.Err() != nil || distinct(hashes) {
			return hashes, context.Cause(ctx)
		}
	}
}

// ValueShape is the shape of the lists of join keys. Tables that are hashed
// apart cannot draw again after a collision, so it is the longest there is.
func ValueShape(kind Kind) Shape {
	if kind == Plus {
		return Shape{Length: 1, Width: MaxBits}
	}
	return Shape{Length: MaxBits, Width: 1}
}

// ValueHashes hashes join keys. Two that differ collide with a chance under 2^−60.
func ValueHashes(ctx context.Context, key [32]byte, kind Kind, values []int64) ([]Hash, error) {
	shape := ValueShape(kind)
	hashes := draw(ctx, key, shape, functions(shape.Length), values)
	return hashes, context.Cause(ctx)
}

func distinct(hashes []Hash) bool {
	sorted := slices.Clone(hashes)
	slices.Sort(sorted)
	return len(slices.Compact(sorted)) == len(hashes)
}

// draw applies the paper's s keyed functions. The i-th is HMAC-SHA-256 of i and
// the object.
func draw(ctx context.Context, key [32]byte, shape Shape, functions int, objects []int64) []Hash {
	hashes, mac := make([]Hash, len(objects)), hmac.New(sha256.New, key[:])
	for i := range functions {
		if ctx.Err() != nil {
			break
		}
		var buffer [sha256.Size]byte
		for o, object := range objects {
			mac.Reset()
			mac.Write(binary.BigEndian.AppendUint64(append(buffer[:0], byte(i)), uint64(object)))
			digest := Hash(binary.BigEndian.Uint64(mac.Sum(buffer[:0])))
			if shape.Width == 1 {
				hashes[o] |= 1 << (digest % Hash(shape.Length))
			} else {
				hashes[o] = digest >> (64 - shape.Width)
			}
		}
	}
	return hashes
}

// A List is an EHL or an EHL+.
type List []paillier.Ciphertext

// Encrypt returns the list of a hash.
func Encrypt(key *paillier.PublicKey, shape Shape, hash Hash) List {
	list := make(List, shape.Length)
	for i := range list {
		list[i] = key.Inner.Encrypt(new(big.Int).SetUint64(uint64(hash) >> (i * shape.Width) & (1<<shape.Width - 1)))
	}
	return list
}

// Minus is x ⊖ y: a fresh encryption of 0 if the objects are the same, and of
// a uniform number if not.
func Minus(key *paillier.PublicKey, x, y List) paillier.Ciphertext {
	sum := key.Inner.Encrypt(new(big.Int))
	for i := range x {
		sum = key.Inner.Add(sum, key.Inner.Scale(key.Inner.Sub(x[i], y[i]), paillier.Random(key.N())))
	}
	return sum
}

// Blind is Enc(α) ⊙ x: it adds α to x, element by element, under fresh randomness.
func Blind(key *paillier.PublicKey, alpha []*big.Int, x List) List {
	blinded := make(List, len(x))
	for i := range x {
		blinded[i] = key.Inner.Add(key.Inner.Encrypt(alpha[i]), x[i])
	}
	return blinded
}
