// Package benes sets the switches of a Beneš network, which can put n wires in any order.
//
// It works in place, for any n: a layer of span s has a switch between wires i and i + s
// wherever bit s of i is clear, and the spans go 1, 2, 4, … and back down to 1.
package benes

import "math/bits"

func layers(n int) int { return max(0, 2*bits.Len(uint(max(n, 1)-1))-1) }

func span(layer, layers int) int { return 1 << min(layer, layers-1-layer) }

// A Crossing is one of the network's switches, between two wires.
type Crossing struct{ Layer, Low, High int }

// Switches returns the number of switches in the network.
func Switches(n int) (count int) {
	for layer := range layers(n) {
		s := span(layer, layers(n))
		count += n/(2*s)*s + max(0, n%(2*s)-s)
	}
	return count
}

// A Walker visits the network's switches, layer by layer from either end.
type Walker struct {
	n, layers  int
	layer, low int // of the next switch
	span       int
	step       int // to the next layer
}

// Walk starts at one end of the network on n wires.
func Walk(n int, backwards bool) *Walker {
	w := &Walker{n: n, layers: layers(n), span: 1, step: 1}
	if backwards {
		w.layer, w.step = w.layers-1, -1
	}
	return w
}

// Next may be called once for each switch.
func (w *Walker) Next() Crossing {
	if w.low+w.span >= w.n {
		w.layer += w.step
		w.low, w.span = 0, span(w.layer, w.layers)
	}
	c := Crossing{w.layer, w.low, w.low + w.span}
	w.low = (w.low + w.span + 1) &^ w.span
	return c
}

// Route sets the switches so that wire i's input leaves on wire to[i], by the
// looping algorithm. Bit i of a layer is the switch whose lower wire is i.
func Route(to []uint32) [][]uint64 {
	settings := make([][]uint64, layers(len(to)))
	for layer := range settings {
		settings[layer] = make([]uint64, (len(to)+63)/64)
	}
	routePart(settings, to, 0, 0)
	return settings
}

// routePart routes the subnetwork on wires first, first + 2^depth, and so on.
func routePart(settings [][]uint64, to []uint32, first, depth int) {
	n, last := uint32(len(to)), len(settings)-1-depth
	set := func(layer int, pair uint32, crossed uint8) {
		wire := first + int(2*pair)<<depth
		settings[layer][wire/64] |= uint64(crossed) << (wire % 64)
	}
	if n < 2 {
		return
	}
	if depth == last {
		set(depth, 0, uint8(to[0]))
		return
	}
	from := make([]uint32, n)
	for i, target := range to {
		from[target] = uint32(i)
	}
	// Two inputs that share a switch at either end take different halves. An odd
	// last wire has no switch, and so stays in the even half.
	const unset = 2
	half := make([]uint8, n)
	for i := range half {
		half[i] = unset
	}
	for start := range n {
		for i := n - 1 - start; half[i] == unset; {
			half[i] = 0
			if to[i]^1 >= n {
				break
			}
			partner := from[to[i]^1] // shares i's output switch
			half[partner] = 1
			i = partner ^ 1 // shares the partner's input switch
		}
	}
	parts := [2][]uint32{make([]uint32, (n+1)/2), make([]uint32, n/2)}
	for i, target := range to {
		parts[half[i]][i/2] = target / 2
	}
	for pair := range n / 2 {
		set(depth, pair, half[2*pair])
		set(last, pair, half[from[2*pair]])
	}
	routePart(settings, parts[0], first, depth+1)
	routePart(settings, parts[1], first+1<<depth, depth+1)
}
