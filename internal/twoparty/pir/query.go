package pir

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/sha256"
	"math"

	"blindrank/internal/platform/codec"
)

const (
	// MaxCount is the most items that one query asks for.
	MaxCount = 1 << 16
	// maxAnswer bounds the bytes of an answer of several items, and so a server's memory.
	maxAnswer = 16 << 20
)

// A Shape is all that a query shows a server.
type Shape struct {
	Items int // in the array
	Count int // that are asked for, with the padding
	// Above leaves out the items that are no longer than this.
	Above int
}

// batched reports whether the slots are the buckets of a batch code. That takes more
// slots, so it is used only where it saves some milliseconds.
func (s Shape) batched() bool { return s.Count >= minBatch && s.Count*s.Items >= 1<<24 }

// Slots returns the number of sums in an answer.
func (s Shape) Slots() int {
	if s.batched() {
		return bucketsFor(s.Count)
	}
	return s.Count
}

// points returns how many items a slot ranges over.
func (s Shape) points() int {
	if !s.batched() {
		return s.Items
	}
	mean := choices * s.Items / s.Slots()
	return mean + 6*int(math.Sqrt(float64(mean))) + 32 // a bucket is all but never fuller
}

// Most returns the greatest count, up to the shape's own, whose answer a server
// will make at some width. It is at least 1.
func (s Shape) Most(width int) int {
	for s.Count > 1 && s.Slots()*width > maxAnswer {
		s.Count = (s.Count + 1) / 2
	}
	return s.Count
}

// A Query is what the two servers' keys have in common. Without both seeds, its
// salt and corrections look random.
type Query struct {
	Shape
	Salt        Seed   // of the trees' generator, and of the batch code
	Corrections []byte // of each slot's tree
}

// Code implements codec.Message.
func (q *Query) Code(c *codec.Codec) {
	c.Int(&q.Items)
	c.Int(&q.Count)
	c.Int(&q.Above)
	q.Salt.Code(c)
	c.Bytes(&q.Corrections)
	c.Require(q.Count <= MaxCount && len(q.Corrections) == q.correctionsSize())
}

func (s Shape) correctionsSize() int { return s.Slots() * treeFor(s.points()).keySize() }

func (q *Query) generator() *generator { return newGenerator(q.Salt.derive("tree")) }

// A Seed is random, and serves one query.
type Seed [16]byte

// Code implements codec.Message.
func (s *Seed) Code(c *codec.Codec) { c.Fixed(s[:]) }

func (s Seed) derive(purpose string) [32]byte {
	return sha256.Sum256(append([]byte("blindrank/v1/pir/"+purpose+"\x00"), s[:]...))
}

func (s Seed) stream(purpose string) cipher.Stream {
	key := s.derive(purpose)
	return cipher.NewCTR(newAES(key[:16]), make([]byte, aes.BlockSize))
}

// A Server is one of the two. Its value is the control bit of its roots.
type Server uint64

// S2 pads its sums, and S1 combines them with its own.
const (
	S1 Server = iota
	S2
)

// roots returns the root of each of a server's trees.
func (s Seed) roots(server Server, slots int) []node {
	random := make([]byte, slots*nodeSize)
	s.stream("roots").XORKeyStream(random, random)
	roots := make([]node, slots)
	for i := range roots {
		roots[i] = nodeFrom(random[i*nodeSize:]).withControl(uint64(server))
	}
	return roots
}

// pad adds S2's pad to some sums, or takes it off.
func (s Seed) pad(sums []byte) { s.stream("pad").XORKeyStream(sums, sums) }
