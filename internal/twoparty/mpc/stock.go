package mpc

import (
	"errors"

	"blindrank/internal/twoparty/ot"
)

// A Stock is an amount of correlations, in batches of [ot.Batch].
type Stock struct {
	Triples int
	// Transfers are all those that do not go into triples, by who chooses.
	Transfers [2]int
}

// maxStock is the most that a Party holds: 6 MiB of triples and 136 MiB of transfers.
var maxStock = Stock{Triples: 2048, Transfers: [2]int{S1: 768, S2: 256}}

// fillStep is the most batches of transfers in one Fill: a few milliseconds' work.
const fillStep = 4

var errOverfull = errors.New("mpc: asked to stock more correlations than a link may hold")

// Max returns enough for either of two computations.
func (s Stock) Max(other Stock) Stock {
	return Stock{max(s.Triples, other.Triples), [2]int{max(s.Transfers[S1], other.Transfers[S1]), max(s.Transfers[S2], other.Transfers[S2])}}
}

// transfers returns the batches of transfers that go into s, by who chooses.
func (s Stock) transfers() [2]int {
	return [2]int{s.Triples + s.Transfers[S1], s.Triples + s.Transfers[S2]}
}

// stock returns what p holds.
func (p *Party) stock() Stock {
	held := Stock{Triples: len(p.stocked) / batchWords}
	held.Transfers[p.role], held.Transfers[1-p.role] = p.receiver.Stocked(), p.sender.Stocked()
	return held
}

// Lack returns the next step of filling p's stock up to want, or as near as a
// Party holds. It is zero once the stock is full.
func (p *Party) Lack(want Stock) (step Stock) {
	held := p.stock()
	step.Triples = max(0, min(fillStep/2, min(want.Triples, maxStock.Triples)-held.Triples))
	room := fillStep - 2*step.Triples // a batch of triples takes one of transfers each way
	for r := range step.Transfers {
		step.Transfers[r] = max(0, min(room, min(want.Transfers[r], maxStock.Transfers[r])-held.Transfers[r]))
		room -= step.Transfers[r]
	}
	return step
}

// Fill takes a step that one party's Lack returned, between computations. Both
// parties call it. Each correlation serves one later gate, which pays for it.
func (p *Party) Fill(step Stock) error {
	if !p.fits(step) {
		p.Fail(errOverfull)
		return p.err
	}
	p.stocked = p.appendTriples(p.stocked, step.Triples)
	p.bothWays(
		func() { p.stockBatches(p.receiver.Stock, step.Transfers[p.role]) },
		func() { p.stockBatches(p.sender.Stock, step.Transfers[1-p.role]) })
	if p.source == ot.SoftSpoken { // or corrections would queue up in the socket, ahead of the next query
		p.exchange(p.buffers(1))
	}
	p.cost = Cost{}
	return p.err
}

func (p *Party) stockBatches(stock func(ot.Link) error, batches int) {
	for range batches {
		p.err = stock(p.link)
		if p.err != nil {
			return
		}
	}
}

// fits reports whether Lack could have returned step.
func (p *Party) fits(step Stock) bool {
	want := p.stock()
	want.Triples += step.Triples
	want.Transfers[S1] += step.Transfers[S1]
	want.Transfers[S2] += step.Transfers[S2]
	return step == p.Lack(want)
}
