// Package circuit builds Boolean circuits over bits that S1 and S2 share by XOR,
// and evaluates them in many lanes at once, in one flight a layer. It is secure
// against either party if it follows the protocol.
//
// Both parties build the same [Circuit] from their own shares. XOR and NOT are
// local. Any other gate goes in the first layer that its inputs allow, so
// unrelated parts of a circuit share their flights. The parties take turns:
//
//	one party                            the other
//	ask layer 0      ───────────────►
//	                 ◄───────────────    answer layer 0, ask layer 1
//	finish layer 0,
//	answer layer 1,
//	ask layer 2      ───────────────►    finish layer 1, …
//
// The party that answers has its shares of the layer's outputs at once, which is
// why it can ask the next. While it waits, each makes the OTs of its next turn.
//
//	Gate                   OTs a lane    Bits a lane
//	And, with k outputs    2             2 + 2k         half, if one party knows a side
//	And, with a Scalar     0             2
//	a look-up by m bits    m             m + k(2^m − 1)
//
// And is that of Goldreich, Micali and Wigderson (STOC 1987), with correlated OTs
// for the cross terms. A look-up is a 1-of-2^m OT of a table's entries, as in
// Dessouky et al.'s SP-LUT (NDSS 2017), made of m random OTs whose messages pad
// the entries. Comparisons look up digits and merge them, as in CrypTFlow2
// (Rathee et al., CCS 2020).
//
// Nothing is opened. The number and sizes of the messages depend on the circuit
// and the number of lanes alone, and no branch or address depends on a share.
package circuit

import "slices"

// A Side is one of the two parties: 0 for S1, and 1 for S2.
type Side int

// shared is the owner of a wire that neither party knows.
const shared Side = -1

// A Wire has a shared bit in each lane. It belongs to one circuit, unless it is
// Zero or One.
type Wire = *wire

type wire struct {
	layer int  // the first that may read it
	owner Side // if not shared, the other party's share is zero
	// words is its length, or 0 if it has a bit for each of the circuit's lanes.
	words  int
	needed bool
	share  []uint64 // this party's, in the lanes being evaluated
}

// scalarWords is the length of a wire that is the same in all lanes. Only its lowest bit counts.
const scalarWords = 1

// Zero and One are public constants, which cost no gate.
var Zero, One Wire = new(wire), new(wire)

// A node computes some wires from others: locally, or with a gate.
type node struct {
	layer   int
	in, out []Wire
	local   func(from int) // from is the first word being evaluated
	gate    gate
}

// A Circuit is one party's copy of a circuit. It is run once.
type Circuit struct {
	host  Host
	self  Side
	first Side // asks layer 0
	words int  // that hold its lanes
	nodes []*node
}

// New returns an empty circuit with that many words of 64 lanes. Layer 0 is asked by first.
func New(host Host, self, first Side, words int) *Circuit {
	return &Circuit{host: host, self: self, first: first, words: words}
}

// asker returns the party that asks a layer.
func (c *Circuit) asker(layer int) Side { return c.first ^ Side(layer&1) }

// firstLayer returns the first layer that may read all of some wires.
func firstLayer(wires []Wire) (layer int) {
	for _, w := range wires {
		layer = max(layer, w.layer)
	}
	return layer
}

// newWires returns count wires like one.
func newWires(count int, like wire) []Wire {
	wires := make([]Wire, count)
	for j := range wires {
		wires[j] = new(like)
	}
	return wires
}

// derive adds a wire that each party computes from its shares of others. The
// share starts as zeros.
func (c *Circuit) derive(owner Side, words int, in []Wire, compute func(share []uint64)) Wire {
	out := &wire{layer: firstLayer(in), owner: owner, words: words}
	c.nodes = append(c.nodes, &node{layer: out.layer, in: in, out: []Wire{out}, local: func(int) { compute(out.share) }})
	return out
}

// addGate puts a gate in a layer, and returns its outputs.
func (c *Circuit) addGate(g gate, layer int, in []Wire, outputs, words int) []Wire {
	out := newWires(outputs, wire{layer: layer + 1, owner: shared, words: words})
	c.nodes = append(c.nodes, &node{layer: layer, in: in, out: out, gate: g})
	return out
}

// Inputs returns count shared wires. A large circuit is evaluated some lanes at a
// time, and fill writes this party's shares of them, from a word on.
func (c *Circuit) Inputs(count int, fill func(from int, shares [][]uint64)) []Wire {
	out := newWires(count, wire{owner: shared})
	c.nodes = append(c.nodes, &node{out: out, local: func(from int) { fill(from, sharesOf(out)) }})
	return slices.Clone(out)
}

func sharesOf(wires []Wire) [][]uint64 {
	shares := make([][]uint64, len(wires))
	for j, w := range wires {
		shares[j] = w.share
	}
	return shares
}

// Input returns the wire of which this party has that share.
func (c *Circuit) Input(share []uint64) Wire {
	return c.Inputs(1, func(from int, shares [][]uint64) { copy(shares[0], share[from:]) })[0]
}

// Scalar returns a wire that has the same shared bit in every lane.
func (c *Circuit) Scalar(share bool) Wire {
	var bit uint64
	if share { // compiles to a move
		bit = 1
	}
	return c.derive(shared, scalarWords, nil, func(share []uint64) { share[0] = bit })
}

// ShareOf returns one party's share of x, as a wire that it alone knows. Gates on
// such a wire cost less.
func (c *Circuit) ShareOf(owner Side, x Wire) Wire {
	return c.derive(owner, x.words, []Wire{x}, func(share []uint64) {
		if c.self == owner {
			copy(share, x.share)
		}
	})
}

// stretch repeats a scalar in a wire of another length.
func (c *Circuit) stretch(x Wire, words int) Wire {
	if x.words == words {
		return x
	}
	return c.derive(x.owner, words, []Wire{x}, func(share []uint64) {
		for i := range share {
			share[i] = -(x.share[0] & 1)
		}
	})
}

// Not returns ¬x.
func (c *Circuit) Not(x Wire) Wire {
	switch x {
	case Zero:
		return One
	case One:
		return Zero
	}
	var ones uint64
	if c.self == max(x.owner, 0) { // its owner, or else S1
		ones = ^ones
	}
	return c.derive(x.owner, x.words, []Wire{x}, func(share []uint64) {
		for i, word := range x.share {
			share[i] = word ^ ones
		}
	})
}

// Xor returns x ⊕ y.
func (c *Circuit) Xor(x, y Wire) Wire {
	if y == Zero || y == One {
		x, y = y, x
	}
	switch x {
	case y:
		return Zero
	case Zero:
		return y
	case One:
		return c.Not(y)
	}
	owner, words := x.owner, min(x.words, y.words)
	if y.owner != owner {
		owner = shared
	}
	x, y = c.stretch(x, words), c.stretch(y, words)
	return c.derive(owner, words, []Wire{x, y}, func(share []uint64) {
		for i, word := range x.share {
			share[i] = word ^ y.share[i]
		}
	})
}
