package pir

import (
	"encoding/binary"
	"math/bits"
)

// A node of a tree is a seed, whose lowest bit is the control bit. A node of the last
// level is instead the output for nodeBits points: that is early termination.
type node [2]uint64

const (
	nodeSize = 16
	nodeBits = 8 * nodeSize
	// An inner level's correction is one seed for both children, and a control bit for each.
	innerSize = nodeSize + 1
)

func nodeFrom(b []byte) node {
	return node{binary.LittleEndian.Uint64(b), binary.LittleEndian.Uint64(b[8:])}
}

func (n node) put(b []byte) {
	binary.LittleEndian.PutUint64(b, n[0])
	binary.LittleEndian.PutUint64(b[8:], n[1])
}

func (n node) xor(other node) node { return node{n[0] ^ other[0], n[1] ^ other[1]} }

func (n node) control() uint64 { return n[0] & 1 }

func (n node) withControl(bit uint64) node { return node{n[0]&^1 | bit&1, n[1]} }

// times multiplies by a bit.
func (n node) times(bit uint64) node { return node{n[0] & -bit, n[1] & -bit} }

// locate finds a point's bit in a tree's output. Within a word the points go
// across the bytes first, which is the order that transpose leaves them in.
func locate(point uint) (index, word, shift uint) {
	return point / nodeBits, point / 64 % 2, point%8*8 + point/8%8
}

// A tree is the shape of the keys for some number of points.
type tree struct {
	levels int // below the root
}

func treeFor(points int) tree {
	return tree{levels: max(1, bits.Len(uint(max(points, 1)-1)/nodeBits))}
}

// keySize is the size of one point function's corrections.
func (t tree) keySize() int { return (t.levels-1)*innerSize + 2*nodeSize }

// correction decodes what is added to the children of a node whose control bit is set.
func (t tree) correction(key []byte, level int) [2]node {
	key = key[level*innerSize:]
	left := nodeFrom(key)
	if level == t.levels-1 {
		return [2]node{left, nodeFrom(key[nodeSize:])}
	}
	return [2]node{left, left.withControl(uint64(key[nodeSize]))}
}

// generate is Gen of [BGI16]. It writes the corrections under which the two roots'
// outputs differ by value, 0 or 1, at one point, and nowhere else. It leaves the key's
// spare bits as they were.
func (t tree) generate(key []byte, g *generator, roots [2]node, point int, value uint64) {
	index, word, shift := locate(uint(point))
	path := roots
	for level := range t.levels {
		var children [4]node // S1's two, then S2's
		expand(children[:], path[:], g, &[2]node{})
		correction := [2]node{children[0].xor(children[2]), children[1].xor(children[3])}
		keep := index >> (t.levels - 1 - level) & 1
		encoded := key[level*innerSize:]
		if level == t.levels-1 {
			correction[keep][word] ^= value << shift
			correction[0].put(encoded)
			correction[1].put(encoded[nodeSize:])
			return
		}
		// Off the path the two nodes become equal. On it their control bits differ.
		correction[keep] = correction[1-keep].withControl(correction[keep].control() ^ 1)
		correction[0].put(encoded)
		encoded[nodeSize] = encoded[nodeSize]&^1 | byte(correction[1].control())
		path[0] = children[keep].xor(correction[keep].times(path[0].control()))
		path[1] = children[2+keep].xor(correction[keep].times(path[1].control()))
	}
}

// keys are one server's keys for all of a query's slots.
type keys struct {
	tree
	generator   *generator
	roots       []node
	corrections []byte
	scratch     [2][]node
}

// evaluate fills out with a slot's output, from the node numbered first.
func (k *keys) evaluate(out []node, slot, first int) {
	if len(k.scratch[0]) < len(out)+4 {
		k.scratch = [2][]node{make([]node, len(out)+4), make([]node, len(out)+4)}
	}
	key, last := k.corrections[slot*k.keySize():], first+len(out)-1
	parents := k.roots[slot : slot+1]
	for level := range k.levels {
		children := k.scratch[level%2][:2*len(parents)]
		correction := k.correction(key, level)
		expand(children, parents, k.generator, &correction)
		// Only the ancestors of the wanted nodes go on.
		below := k.levels - 1 - level
		from, to := first>>below, last>>below
		parents = children[from%2:][:to-from+1]
	}
	copy(out, parents)
}
