package mpc

import (
	"errors"

	"blindrank/internal/twoparty/ot"
)

// A Stock is an amount of transfers, in batches of [ot.Batch], by who chooses.
type Stock struct {
	// Short ones serve gates, and long ones carry numbers and records.
	Short, Long [2]int
}

// maxStock is the most that a Party holds: 75 MiB of short transfers, and 98 MiB of long.
var maxStock = Stock{Short: [2]int{3072, 3072}, Long: [2]int{384, 384}}

// fillStep is the most batches in one Fill: a millisecond or two of work.
const fillStep = 8

var errOverfull = errors.New("mpc: asked to stock more transfers than a link may hold")

// counts returns s's counts, in the order in which they are filled.
func (s *Stock) counts() [4]*int {
	return [4]*int{&s.Short[S1], &s.Short[S2], &s.Long[S1], &s.Long[S2]}
}

// Max returns enough for either of two computations.
func (s Stock) Max(other Stock) Stock {
	for i, count := range s.counts() {
		*count = max(*count, *other.counts()[i])
	}
	return s
}

// stock returns what p holds.
func (p *Party) stock() Stock {
	held := Stock{Short: [2]int{p.queuedShort(S1) / batchWords, p.queuedShort(S2) / batchWords}}
	held.Long[p.role], held.Long[1-p.role] = p.receiver.Stocked(), p.sender.Stocked()
	return held
}

// Lack returns the next step of filling p's stock up to want, or as near as a
// Party holds. It is zero once the stock is full.
//
// Each batch goes to the kind of which p holds the fewest. A computation takes
// them about in turn, so what is missing is then what it needs last.
func (p *Party) Lack(want Stock) (step Stock) {
	held := p.stock()
	counts := held.counts()
	for range fillStep {
		fewest := -1
		for i, count := range counts {
			lacking := *count < min(*want.counts()[i], *maxStock.counts()[i])
			if lacking && (fewest < 0 || *count < *counts[fewest]) {
				fewest = i
			}
		}
		if fewest < 0 {
			break
		}
		*counts[fewest]++
		*step.counts()[fewest]++
	}
	return step
}

// Fill takes a step that one party's Lack returned, between computations. Both
// parties call it. Each transfer serves one later gate, which pays for it.
func (p *Party) Fill(step Stock) error {
	if !p.fits(step) {
		p.Fail(errOverfull)
		return p.err
	}
	for _, chooser := range p.speakingFirst() {
		p.reserveShort(chooser, p.queuedShort(chooser)+step.Short[chooser]*batchWords)
		for range step.Long[chooser] {
			p.stockLong(chooser)
		}
	}
	if p.source == ot.SoftSpoken && p.err == nil { // or corrections would queue up, ahead of the next query
		p.err = p.link.Exchange(p.buffers(1))
	}
	return p.err
}

func (p *Party) stockLong(chooser Role) {
	switch {
	case p.err != nil:
	case chooser == p.role:
		p.err = p.receiver.Stock(p.link)
	default:
		p.err = p.sender.Stock(p.link)
	}
}

// fits reports whether step is no more than a step, and p has room for it.
func (p *Party) fits(step Stock) bool {
	held, batches := p.stock(), 0
	for i, count := range step.counts() {
		if *count < 0 || *count > max(0, *maxStock.counts()[i]-*held.counts()[i]) {
			return false
		}
		batches += *count
	}
	return batches <= fillStep
}
