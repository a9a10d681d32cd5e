package benes

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func TestNetworkMakesAnyOrder(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for n := range 140 {
		for range 20 {
			to := make([]uint32, n)
			for i, target := range random.Perm(n) {
				to[i] = uint32(target)
			}
			settings, wires := Route(to), slices.Clone(to)
			at := Walk(n, false)
			for range Switches(n) {
				c := at.Next()
				if settings[c.Layer][c.Low/64]>>(c.Low%64)&1 == 1 {
					wires[c.Low], wires[c.High] = wires[c.High], wires[c.Low]
				}
			}
			if !slices.IsSorted(wires) {
				t.Fatalf("%v was routed to %v", to, wires)
			}
		}
	}
}
