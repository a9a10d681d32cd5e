package circuit

import "blindrank/internal/twoparty/ot"

const (
	// maxChoices bounds the inputs of a look-up that the answering party does not know.
	// Each one more doubles the table.
	maxChoices = 3
	maxEntries = 1 << maxChoices
	// maxOutputs is how many outputs a short transfer's message can pad, as each
	// message pads half of the entries.
	maxOutputs = ot.ShortBits / (maxEntries / 2)
)

// A table computes a look-up's outputs from its inputs in the clear, 64 lanes at a time.
type table func(in []uint64) (first, second uint64)

// lookUp returns one or two functions of some wires of one length. It waits a layer
// if the party that would answer has more than maxChoices of them to guess.
func (c *Circuit) lookUp(in []Wire, outputs int, f table) []Wire {
	layer := firstLayer(in)
	choices := c.choices(in, layer)
	if len(choices) > maxChoices {
		layer++
		choices = c.choices(in, layer)
	}
	return c.addGate(&lookUp{table: f, choices: choices}, layer, in, outputs, in[0].words)
}

// choices returns the inputs of which a layer's asker has a share.
func (c *Circuit) choices(in []Wire, layer int) (indexes []int) {
	for j, w := range in {
		if w.owner != 1-c.asker(layer) {
			indexes = append(indexes, j)
		}
	}
	return indexes
}

// A lookUp takes a transfer for each of the asker's m shares x.
//
//	asker: r, and the messages that it selects      answerer: both messages of each
//	       ───────── flips d = x ⊕ r ──────────────►
//	                                                v[e] = table(if x is d ⊕ e) ⊕ pad[e]
//	       ◄──────── v[e] ⊕ v[0], for 0 < e < 2^m ──
//	share pad[r] ⊕ v[r] ⊕ v[0]                      share v[0]
//
// pad[e] is the XOR of one bit of each of the m messages that e selects, and no bit
// serves two entries. So every pad but pad[r] has a bit that the asker never sees.
type lookUp struct {
	table   table
	choices []int    // the inputs of which the asker has a share
	random  []uint64 // r: a word for each choice, for each word of lanes
}

// padBits says which bit of message j pads an entry's first output: the entry's
// number without its bit j. The second output's comes maxEntries/2 later.
var padBits = [maxChoices][maxEntries]uint8{
	{0, 0, 1, 1, 2, 2, 3, 3},
	{0, 1, 0, 1, 2, 3, 2, 3},
	{0, 1, 2, 3, 0, 1, 2, 3},
}

// entries has a word for each entry of a table.
type entries [maxEntries]uint64

// selected sets each lane in the one entry that its choices name.
func (s *entries) selected(choices []uint64) {
	s[0] = ^uint64(0)
	for j, r := range choices {
		for e := range 1 << j {
			s[e+1<<j] = s[e] & r
			s[e] &^= r
		}
	}
}

func (g *lookUp) cost(n *node, asker Side) (c cost) {
	m := len(g.choices)
	c.chosen[asker], c.sent[asker] = m, m
	c.sent[1-asker] = len(n.out) * (1<<m - 1)
	return c
}

func (g *lookUp) ask(t *turn, n *node) {
	m, words := len(g.choices), len(n.out[0].share)
	flips := t.write(m * words)
	g.random = make([]uint64, m*words)
	var selected entries
	for i := range words {
		var pads [maxOutputs]entries
		for j, input := range g.choices {
			chosen := t.Chosen()
			g.random[m*i+j] = chosen.Choices
			flips[m*i+j] = chosen.Choices ^ n.in[input].share[i]
			for e, bit := range &padBits[j] {
				pads[0][e] ^= chosen.Message[bit&3]
				pads[1][e] ^= chosen.Message[bit&3+maxEntries/2]
			}
		}
		selected.selected(g.random[m*i:][:m])
		for o, out := range n.out {
			var pad uint64
			for e, lanes := range &selected {
				pad ^= lanes & pads[o][e]
			}
			out.share[i] = pad
		}
	}
}

func (g *lookUp) answer(t *turn, n *node) {
	m, words := len(g.choices), len(n.out[0].share)
	flips, sent := t.read(m*words), t.write(len(n.out)*(1<<m-1)*words)
	in := make([]uint64, len(n.in))
	for i := range words {
		for j, w := range n.in {
			in[j] = w.share[i]
		}
		var v [maxOutputs]entries
		for j, input := range g.choices {
			in[input] ^= flips[m*i+j]
			messages := t.Offered()
			for e, bit := range &padBits[j] {
				message := &messages[e>>j&1]
				v[0][e] ^= message[bit&3]
				v[1][e] ^= message[bit&3+maxEntries/2]
			}
		}
		g.addTable(&v, in)
		for o, out := range n.out {
			out.share[i] = v[o][0]
			for e, entry := range v[o][1 : 1<<m] {
				sent[e] = entry ^ v[o][0]
			}
			sent = sent[1<<m-1:]
		}
	}
}

// grayChanges says which bit changes at each step of a Gray code.
var grayChanges = [maxEntries - 1]int{0, 1, 0, 2, 0, 1, 0}

// addTable adds each entry's outputs to v, given the inputs of entry 0. It visits
// the entries in an order that inverts one input at a time.
func (g *lookUp) addTable(v *[maxOutputs]entries, in []uint64) {
	for step, e := 0, 0; ; step++ {
		first, second := g.table(in)
		v[0][e] ^= first
		v[1][e] ^= second
		if step == 1<<len(g.choices)-1 {
			return
		}
		j := grayChanges[step]
		e ^= 1 << j
		in[g.choices[j]] = ^in[g.choices[j]]
	}
}

func (g *lookUp) finish(t *turn, n *node) {
	m, words := len(g.choices), len(n.out[0].share)
	sent := t.read(len(n.out) * (1<<m - 1) * words)
	var selected entries
	for i := range words {
		selected.selected(g.random[m*i:][:m])
		for _, out := range n.out {
			var entry uint64
			for e, lanes := range selected[1 : 1<<m] {
				entry ^= lanes & sent[e]
			}
			out.share[i] ^= entry
			sent = sent[1<<m-1:]
		}
	}
	g.random = nil
}
