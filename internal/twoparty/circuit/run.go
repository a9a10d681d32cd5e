package circuit

import (
	"slices"

	"blindrank/internal/twoparty/ot"
)

// A Host is the party that runs a circuit. Its failure is sticky.
type Host interface {
	Send(words []uint64)
	Recv(words []uint64)
	Failed() bool
	// Speaks returns who chooses in the stream of transfers that this party makes by
	// sending. It makes the other by receiving.
	Speaks() Side
	// Reserve makes short transfers until that many words of them are queued.
	Reserve(chooser Side, words int)
	// Chosen and Offered take a word of them, as the chooser and as the other party.
	Chosen() *ot.Chosen
	Offered() *ot.Offered
}

// A gate is a node that needs messages. Its methods are given that node.
type gate interface {
	// cost is for each word of the gate's length.
	cost(n *node, asker Side) cost
	ask(t *turn, n *node)
	answer(t *turn, n *node)
	finish(t *turn, n *node)
}

// A cost is in words. Each array is by party.
type cost struct {
	sent   [2]int
	chosen [2]int // short transfers
}

// A turn is what gates work with: the message that came, and the one that will go.
type turn struct {
	Host
	self    Side
	in, out []uint64 // what is yet to be read, and to be written
}

func (t *turn) read(words int) []uint64  { return cut(&t.in, words) }
func (t *turn) write(words int) []uint64 { return cut(&t.out, words) }

func cut(from *[]uint64, words int) []uint64 {
	front := (*from)[:words:words]
	*from = (*from)[words:]
	return front
}

// A layer's local nodes come before its gates.
type layer struct{ locals, gates []*node }

// slabBytes is about the most memory that a circuit takes. It is a variable for tests.
var slabBytes = 640 << 20

// Run evaluates the circuit, and returns this party's shares of some wires.
func (c *Circuit) Run(outputs ...Wire) [][]uint64 {
	outputs = slices.Clone(outputs)
	results := make([][]uint64, len(outputs))
	for j, w := range outputs {
		outputs[j] = c.inEveryLane(w)
		results[j] = make([]uint64, c.words)
	}
	layers := c.layers(outputs)
	most := max(1, slabBytes/c.bytesPerWord(layers))
	for from := 0; from < c.words && !c.host.Failed(); from += most {
		if !c.runSlab(layers, from, min(most, c.words-from)) {
			break
		}
		for j, w := range outputs {
			copy(results[j][from:], w.share)
		}
	}
	return results
}

// inEveryLane turns a constant or a scalar into an ordinary wire.
func (c *Circuit) inEveryLane(w Wire) Wire {
	if w == Zero || w == One {
		w = c.Scalar(w == One && c.self == 0)
	}
	return c.stretch(w, 0)
}

// layers sorts the nodes that the outputs need. The last layer has no gates.
func (c *Circuit) layers(outputs []Wire) []layer {
	for _, w := range outputs {
		w.needed = true
	}
	var needed []*node
	for _, n := range slices.Backward(c.nodes) {
		if !slices.ContainsFunc(n.out, func(w Wire) bool { return w.needed }) {
			continue
		}
		needed = append(needed, n)
		for _, w := range n.in {
			w.needed = true
		}
	}
	layers := make([]layer, firstLayer(outputs)+1)
	for _, n := range slices.Backward(needed) {
		l := &layers[n.layer]
		if n.gate == nil {
			l.locals = append(l.locals, n)
		} else {
			l.gates = append(l.gates, n)
		}
	}
	return layers
}

// length returns a wire's words, if the slab has that many.
func (w *wire) length(slab int) int {
	if w.words > 0 {
		return w.words
	}
	return slab
}

// costs returns each layer's cost in a slab of that many words.
func (c *Circuit) costs(layers []layer, slab int) []cost {
	costs := make([]cost, len(layers))
	for i, l := range layers {
		for _, n := range l.gates {
			each, words := n.gate.cost(n, c.asker(i)), n.out[0].length(slab)
			for side := range 2 {
				costs[i].sent[side] += words * each.sent[side]
				costs[i].chosen[side] += words * each.chosen[side]
			}
		}
	}
	return costs
}

// bytesPerWord estimates the memory that 64 lanes take: all the wires, and the
// transfers and messages of the widest layer and of those beside it.
func (c *Circuit) bytesPerWord(layers []layer) int {
	const transferBytes, copiesOfMessage = 2 * 8 * ot.ShortBits, 3
	wires, widest := 1, 0
	for i, cost := range c.costs(layers, 1) {
		for _, n := range slices.Concat(layers[i].locals, layers[i].gates) {
			wires += len(n.out)
		}
		widest = max(widest, transferBytes*(cost.chosen[0]+cost.chosen[1])+8*copiesOfMessage*(cost.sent[0]+cost.sent[1]))
	}
	return 8*wires + 3*widest/2
}

// A slab is the evaluation of some of a circuit's lanes.
type slab struct {
	*Circuit
	turn
	costs   []cost
	taken   int      // layers whose transfers this party has taken
	message []uint64 // of this turn
}

// runSlab evaluates that many words of lanes, and reports whether the link held.
func (c *Circuit) runSlab(layers []layer, from, words int) bool {
	s := &slab{Circuit: c, turn: turn{Host: c.host, self: c.self}, costs: c.costs(layers, words)}
	depth := len(layers) - 1
	if c.self == c.first {
		s.begin(0)
	} else {
		s.reserve(c.host.Speaks(), 0)
		s.begin(1)
	}
	for i, l := range layers {
		if c.host.Failed() {
			return false
		}
		for _, n := range l.locals {
			n.allocate(words)
			n.local(from)
		}
		for _, n := range l.gates {
			n.allocate(words)
		}
		s.taken = i + 1
		if c.asker(i) != c.self {
			s.each(l, gate.answer)
			continue
		}
		s.each(l, gate.ask)
		if len(s.message) > 0 {
			c.host.Send(s.message)
		}
		if i < depth {
			s.begin(i + 2)
			s.each(l, gate.finish)
		}
	}
	return !c.host.Failed()
}

func (n *node) allocate(slab int) {
	for _, w := range n.out {
		if length := w.length(slab); length > cap(w.share) {
			w.share = make([]uint64, length)
		} else {
			w.share = w.share[:length]
			clear(w.share)
		}
	}
}

// each takes one step of all a layer's gates.
func (s *slab) each(l layer, step func(gate, *turn, *node)) {
	if s.Failed() { // there may be no transfers to take
		return
	}
	for _, n := range l.gates {
		step(n.gate, &s.turn, n)
	}
}

// begin starts the turn in which this party asks a layer: it makes the transfers,
// and waits for the peer's turn before. In the stream that it speaks it stays a
// layer ahead, so that the peer finds those messages waiting.
func (s *slab) begin(asked int) {
	s.reserve(s.Speaks(), asked+1)
	s.reserve(1-s.Speaks(), asked)
	s.in = make([]uint64, s.turnWords(asked-1))
	if len(s.in) > 0 {
		s.Recv(s.in)
	}
	s.message = make([]uint64, s.turnWords(asked))
	s.out = s.message
}

// reserve makes the transfers of all layers up to the last.
func (s *slab) reserve(chooser Side, last int) {
	words := 0
	for i := s.taken; i <= last && i < len(s.costs); i++ {
		words += s.costs[i].chosen[chooser]
	}
	s.Reserve(chooser, words)
}

// turnWords returns the size of the message that asks a layer, and answers the one before.
func (s *slab) turnWords(asked int) (words int) {
	for i := max(0, asked-1); i <= asked && i < len(s.costs); i++ {
		words += s.costs[i].sent[s.asker(asked)]
	}
	return words
}
