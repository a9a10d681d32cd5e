package circuit

import (
	"slices"

	"blindrank/internal/twoparty/ot"
)

// And returns x ∧ y.
func (c *Circuit) And(x, y Wire) Wire {
	if y == Zero || y == One || y.words > x.words {
		x, y = y, x
	}
	switch {
	case x == Zero || y == Zero:
		return Zero
	case x == One || x == y:
		return y
	case y == One:
		return x
	case x.words > y.words && c.words >= minScaledWords:
		return c.scale(x, y)
	}
	return c.andEach(c.stretch(x, y.words), y)[0]
}

// andEach returns x ∧ y for each y. They are of one length, and none is a constant.
func (c *Circuit) andEach(x Wire, ys ...Wire) (out []Wire) {
	for group := range slices.Chunk(ys, ot.ShortBits) {
		g := new(and)
		for chooser := range Side(2) {
			offered := slices.ContainsFunc(group, func(y Wire) bool { return y.owner != chooser })
			g.crosses[chooser] = x.owner != 1-chooser && offered
		}
		in := append([]Wire{x}, group...)
		out = append(out, c.addGate(g, firstLayer(in), in, len(group), x.words)...)
	}
	return out
}

// An and multiplies its first input by each of the others. Each cross term, one
// party's share of x times the other's of y, takes a transfer:
//
//	chooser: x, and r and m_r                    offerer: y, and m_0 and m_1
//	         ───────── flip d = x ⊕ r ──────────►
//	         ◄──────── offer f = m_0 ⊕ m_1 ⊕ y ──
//	share m_r ⊕ r·f                              share m_0 ⊕ d·y
//
// Neither message depends on the other, so either party may send first.
type and struct {
	crosses [2]bool  // by chooser: whether that cross term may be other than 0
	random  []uint64 // r
}

func (g *and) cost(n *node, _ Side) (c cost) {
	for chooser, crosses := range g.crosses {
		if crosses {
			c.chosen[chooser]++
			c.sent[chooser]++
			c.sent[1-chooser] += len(n.out)
		}
	}
	return c
}

func (g *and) ask(t *turn, n *node) {
	x, ys, outs := n.in[0].share, sharesOf(n.in[1:]), sharesOf(n.out)
	for j, out := range outs {
		for i, y := range ys[j] {
			out[i] = x[i] & y
		}
	}
	if g.crosses[t.self] {
		flips := t.write(len(x))
		g.random = make([]uint64, len(x))
		for i := range x {
			chosen := t.Chosen()
			g.random[i], flips[i] = chosen.Choices, chosen.Choices^x[i]
			for j, out := range outs {
				out[i] ^= chosen.Message[j]
			}
		}
	}
	if g.crosses[1-t.self] {
		offers := t.write(len(x) * len(outs))
		for i := range x {
			m := t.Offered()
			for j, out := range outs {
				offers[j*len(x)+i] = m[0][j] ^ m[1][j] ^ ys[j][i]
				out[i] ^= m[0][j]
			}
		}
	}
}

func (g *and) answer(t *turn, n *node) {
	g.ask(t, n)
	g.finish(t, n)
}

func (g *and) finish(t *turn, n *node) {
	words := len(n.in[0].share)
	if g.crosses[1-t.self] {
		flips := t.read(words)
		for j, out := range n.out {
			addProduct(out.share, flips, n.in[1+j].share)
		}
	}
	if g.crosses[t.self] {
		for _, out := range n.out {
			addProduct(out.share, g.random, t.read(words))
		}
	}
	g.random = nil
}

// addProduct adds x ∧ y to z.
func addProduct(z, x, y []uint64) {
	for i := range z {
		z[i] ^= x[i] & y[i]
	}
}

// All returns the AND of any number of wires. It starts with those that are ready
// first, so that the result is ready as soon as can be.
func (c *Circuit) All(wires ...Wire) Wire {
	var scalars, known, others []Wire
	for _, w := range wires {
		switch {
		case w == Zero:
			return Zero
		case w == One:
		case w.words == scalarWords:
			scalars = append(scalars, w)
		case w.owner == 0:
			known = append(known, w)
		default:
			others = append(others, w)
		}
	}
	if len(known) > 1 || len(others) < 2 {
		known, others = nil, append(others, known...)
	}
	return c.And(c.reduce(scalars, nil), c.reduce(others, known))
}

// reduce returns the AND of wires of one length. The riders, which S1 knows, go
// into the first look-up, where they cost nothing if S1 answers it.
func (c *Circuit) reduce(wires, riders []Wire) Wire {
	if len(wires) == 0 {
		return One
	}
	byLayer := func(a, b Wire) int { return a.layer - b.layer }
	slices.SortStableFunc(wires, byLayer)
	for len(wires) > 1 {
		take := 2
		if len(wires) >= maxChoices && wires[maxChoices-1].layer == wires[1].layer {
			take = maxChoices
		}
		var product Wire
		if take == 2 && riders == nil {
			product = c.And(wires[0], wires[1])
		} else {
			product = c.lookUp(slices.Concat(wires[:take], riders), 1, allSet)[0]
		}
		wires, riders = wires[take:], nil
		at, _ := slices.BinarySearchFunc(wires, &wire{layer: product.layer + 1}, byLayer)
		wires = slices.Insert(wires, at, product)
	}
	return wires[0]
}

func allSet(in []uint64) (all, _ uint64) {
	all = ^all
	for _, x := range in {
		all &= x
	}
	return all, 0
}

// Any returns the OR of any number of wires.
func (c *Circuit) Any(wires ...Wire) Wire { return c.Not(c.All(c.NotEach(wires)...)) }

// NotEach returns ¬x for each wire.
func (c *Circuit) NotEach(wires []Wire) []Wire {
	out := make([]Wire, len(wires))
	for j, w := range wires {
		out[j] = c.Not(w)
	}
	return out
}
