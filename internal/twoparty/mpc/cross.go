package mpc

import (
	"encoding/binary"
	"iter"
	"slices"

	"blindrank/internal/twoparty/ot"
	"blindrank/internal/twoparty/packed"
)

// A Cross is a number that one party knows times one that the other knows, in each of
// a multiple of 64 lanes. It is a product for each bit of the chooser's number, as in
// Gilboa's multiplication (CRYPTO 1999).
type Cross struct {
	Chooser Role
	// The chooser's numbers count in their low Bits, and are multiplied by 2^Shift.
	Bits, Shift int
	Own         []uint64
	Totals      []uint64 // gain this party's shares
}

// A crossBit is one of a Cross's products, while its messages are under way.
type crossBit struct {
	*Cross
	shift, width  int
	random, flips Bits     // the chooser's
	pads          []uint64 // the offerer's
}

// AddCrosses computes some slabs of crosses, modulo 2^width. A slab's messages are read
// only once half of the next is sent, so the link and the processor work at once.
func (p *Party) AddCrosses(width int, slabs iter.Seq[[]Cross]) {
	order := p.speakingFirst()
	var before [2][]crossBit // by chooser
	finish := func() {
		p.finishCrosses(before[order[1]]) // the peer spoke first in this one
		p.finishCrosses(before[order[0]])
	}
	// Each party sends before it reads, so a slab counts as an exchange does.
	flights := p.flights
	for slab := range slabs {
		if p.err != nil {
			return
		}
		var started [2][]crossBit
		started[order[0]] = p.startCrosses(order[0], width, slab)
		finish() // what makes the next transfers comes after these messages
		started[order[1]] = p.startCrosses(order[1], width, slab)
		before = started
		flights = exchanged(flights)
	}
	finish()
	p.flights = flights
}

// startCrosses sends the flips or the offers of the crosses that have one chooser.
func (p *Party) startCrosses(chooser Role, width int, slab []Cross) (started []crossBit) {
	m0, m1 := p.longMessages()
	var random ot.Bits
	message, word := p.out[:0], batchWords
	for i := range slab {
		c := &slab[i]
		count := min(c.Bits, width-c.Shift)
		if c.Chooser != chooser || count <= 0 {
			continue
		}
		var planes []Bits
		if chooser == p.role {
			planes = Slice(c.Own, count)
		}
		for j := range count {
			b := crossBit{Cross: c, shift: c.Shift + j, width: width - c.Shift - j}
			if chooser != p.role {
				b.pads = make([]uint64, len(c.Own))
			}
			for at := range len(c.Own) / 64 {
				if word == batchWords {
					p.nextLongs(chooser, &random)
					word = 0
				}
				if chooser == p.role {
					message = b.choose(message, at, planes[j][at], random[word], m0[64*word:][:64])
				} else {
					message = b.offer(message, at, m0[64*word:][:64], m1[64*word:][:64])
				}
				word++
			}
			started = append(started, b)
			p.cost.ANDs += int64(len(c.Own))
		}
	}
	p.out = message
	if started != nil {
		p.send(message)
	}
	return started
}

// nextLongs puts a new batch in longMessages. The chooser's is the first.
func (p *Party) nextLongs(chooser Role, random *ot.Bits) {
	p.nextBatch(chooser)
	if chooser == p.role {
		p.receiver.Choices(random)
		p.receiver.Longs(0, &p.longs[0])
	} else {
		p.sender.Longs(0, &p.longs[0], &p.longs[1])
	}
}

// choose appends the flips of 64 lanes, and adds ±m_r to their totals.
func (b *crossBit) choose(message []byte, at int, bits, random uint64, chosen [][2]uint64) []byte {
	flips, totals := bits^random, b.Totals[64*at:][:64]
	b.random, b.flips = append(b.random, random), append(b.flips, flips)
	for i, m := range chosen[:64] {
		totals[i] += negateIf(-(flips>>i&1), m[0]) << (b.shift & 63)
	}
	return binary.LittleEndian.AppendUint64(message, flips)
}

// offer appends the offers of 64 lanes, and keeps their m_0.
func (b *crossBit) offer(message []byte, at int, m0, m1 [][2]uint64) []byte {
	end := len(message) + 8*b.width
	message = slices.Grow(message, 8*b.width)
	offers, pads := packed.Writer{Out: message[len(message):end]}, b.pads[64*at:][:64]
	for i, v := range b.Own[64*at:][:64] {
		pads[i] = m0[i][0]
		offers.Put(m0[i][0]-m1[i][0]+v, b.width)
	}
	return message[:end]
}

// finishCrosses reads the peer's half of what startCrosses sent.
func (p *Party) finishCrosses(started []crossBit) {
	if started == nil {
		return
	}
	choosing, size := started[0].Chooser == p.role, 0
	for _, b := range started {
		if choosing {
			size += len(b.Own) / 8 * b.width
		} else {
			size += len(b.Own) / 8
		}
	}
	p.in = resize(p.in, size)
	p.recv(p.in)
	message := packed.Reader{In: p.in}
	for _, b := range started {
		for at := range len(b.Own) / 64 {
			if choosing {
				b.accept(at, &message)
			} else {
				b.settle(at, message.Take(64))
			}
		}
	}
}

// accept adds ±r·f to the chooser's totals in 64 lanes.
func (b *crossBit) accept(at int, offers *packed.Reader) {
	random, flips, totals := b.random[at], b.flips[at], b.Totals[64*at:][:64]
	for i := range totals {
		totals[i] += negateIf(-(flips>>i&1), offers.Take(b.width)&-(random>>i&1)) << (b.shift & 63)
	}
}

// settle adds d·v ∓ m_0 to the offerer's totals in 64 lanes.
func (b *crossBit) settle(at int, flips uint64) {
	own, pads, totals := b.Own[64*at:][:64], b.pads[64*at:][:64], b.Totals[64*at:][:64]
	for i := range totals {
		d := -(flips >> i & 1)
		totals[i] += (d&own[i] - negateIf(d, pads[i])) << (b.shift & 63)
	}
}
