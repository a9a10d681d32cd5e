package mpc

import (
	"math/bits"

	"blindrank/internal/twoparty/ot"
	"blindrank/internal/twoparty/packed"
)

// A Count is an additive share modulo 2^32.
type Count uint32

const countWidth = 32

// slabWords bounds the lanes of one round of TallyMod, and so its memory.
const slabWords = 1 << 14

// TallyMod counts the lanes in which x is set and so is mask, which S2 alone
// knows; S1's is ignored. It also sets z to x ∧ mask, unless z is nil. In that
// case the mask may be nil too, and is then all ones.
//
// An adder tree would cost two OTs a lane and a round a level. This costs one
// correlated OT a lane [ALSZ13, §5.4] and one round: with x = x1 ⊕ x2,
//
//	x·mask = x2·mask + x1·Δ, where Δ = sign(x2)·mask is known to S2.
//
// The lowest bits of additive shares are XOR shares, which gives z for free.
//
// The shares are right modulo 2^width, for a width from 1 to 32, and with Ferret a
// narrower one takes fewer bytes. What [Party.Negative] reads must be right in one
// bit more than the width that it is given.
func (p *Party) TallyMod(z, x, mask Bits, width int) (total Count) {
	for from := 0; from < len(x); from += slabWords {
		if p.err != nil {
			break
		}
		to := min(from+slabWords, len(x))
		z, x, mask := window(z, from, to), x[from:to], window(mask, from, to)
		switch {
		case p.source == ot.SoftSpoken: // on a fast link, packing takes longer than it saves
			total += p.tally(S1, z, x, mask, countWidth, nil)
		case len(x) < minGroupedWords || width <= 2*groupWidth:
			total += p.tally(S1, z, x, mask, width, nil)
		default:
			total += p.tallyInGroups(z, x, mask, width)
		}
	}
	return total & Count(lowMask(width))
}

// tally sends width bits of each offer. The mask is known to the party that does
// not choose. Each lane's share is also added to its group's, unless g is nil.
func (p *Party) tally(chooser Role, z, x, mask Bits, width int, g groups) Count {
	p.cost.ANDs += 64 * int64(len(x))
	if p.role == chooser {
		return p.tallyChoose(z, x, width, g)
	}
	return p.tallyOffer(z, x, mask, width, g)
}

const (
	// A group's count must leave the top one of its groupWidth bits clear.
	groupWidth = 5
	groupSize  = 1<<(groupWidth-1) - 1
	// minGroupedWords is where grouping saves some 24 KB, which is worth a round.
	minGroupedWords = 256
)

// groups holds shares, modulo 2^groupWidth, of the counts of groupSize lanes each.
type groups []uint8

func (g groups) add(lane int, share uint32) { g[lane/groupSize] += uint8(share) }

// tallyInGroups takes about 7 bits a lane whatever the width, and a second round.
// It counts small groups with short offers, and then widens their counts. As a
// count's top bit is clear, its shares wrap around just when either has that
// bit set (Rathee et al., SIRNN, IEEE S&P 2021), which takes one more product.
func (p *Party) tallyInGroups(z, x, mask Bits, width int) (total Count) {
	g := make(groups, (64*len(x)+groupSize-1)/groupSize)
	p.tally(S1, z, x, mask, groupWidth, g)
	tops := NewBits(len(g))
	for i, share := range g {
		top := share >> (groupWidth - 1) & 1
		tops[i/64] |= uint64(top) << (i % 64)
		total += Count(share%(1<<groupWidth)) - Count(top)<<groupWidth // a ∨ b = a + b − ab
	}
	// For the products ab, S2 chooses by its tops and S1's are the mask. S2 has its
	// shares first, so its flips can follow its offers at once.
	chosen := tops
	if p.role == S1 {
		chosen = make(Bits, len(tops))
	}
	return total + p.tally(S2, nil, chosen, tops, width-groupWidth, nil)<<groupWidth
}

func window(b Bits, from, to int) Bits {
	if b == nil {
		return nil
	}
	return b[from:to]
}

// tallyChoose is the chooser's side. Its share of a lane is m_r + x1·f.
func (p *Party) tallyChoose(z, x Bits, width int, g groups) (total Count) {
	var low ot.Bits
	for at := 0; at < len(x); at += batchWords {
		if p.err != nil {
			break
		}
		batch := x[at:min(at+batchWords, len(x))]
		p.choose(batch)
		p.receiver.Words(&p.messages[0])
		total += Count(p.messages[0].Sum(len(batch)))
		if g != nil {
			for i := range 64 * len(batch) {
				g.add(64*at+i, p.messages[0][i])
			}
		}
		if z != nil {
			p.messages[0].LowBits(&low)
			copy(z[at:], low[:len(batch)])
		}
	}
	_, in := p.buffers(ot.OfferSize * len(x))
	p.recv(in[:packed.Size(64*len(x), width)])
	widen(in, width)
	if g != nil {
		for i := range 64 * len(x) {
			g.add(i, uint32(in[4*i])&-uint32(x.At(i)))
		}
	}
	for i, x1 := range x {
		sum, lowBits := ot.Accept((*[ot.OfferSize]byte)(in[ot.OfferSize*i:]), x1)
		total += Count(sum)
		if z != nil {
			z[i] ^= lowBits & x1
		}
	}
	return total
}

// tallyOffer is the other side. With k0 and k1 the messages for x1 = 0 and 1, it
// sends f = k0 − k1 + Δ, and its share of a lane is x2·mask − k0.
func (p *Party) tallyOffer(z, x, mask Bits, width int, g groups) (total Count) {
	out, _ := p.buffers(ot.OfferSize * len(x))
	m0, m1 := &p.messages[0], &p.messages[1]
	var low ot.Bits
	for at := 0; at < len(x); at += batchWords {
		if p.err != nil {
			break
		}
		batch := x[at:min(at+batchWords, len(x))]
		flips := p.awaitFlips(len(batch))
		p.sender.Words(m0, m1)
		for i, x2 := range batch {
			keep := ^uint64(0)
			if mask != nil {
				keep = mask[at+i]
			}
			total += Count(bits.OnesCount64(x2 & keep))
			ot.Offer((*[ot.OfferSize]byte)(out[ot.OfferSize*(at+i):]), (*[64]uint32)(m0[64*i:]), (*[64]uint32)(m1[64*i:]),
				wordAt(flips, i), keep, x2&keep)
			if g != nil {
				for j := range 64 {
					g.add(64*(at+i)+j, uint32((x2&keep)>>j&1)-m0[64*i+j])
				}
			}
		}
		total -= Count(m0.Sum(len(batch)))
		if z != nil {
			m0.LowBits(&low)
			for i, x2 := range batch {
				z[at+i] = low[i] ^ x2&mask[at+i]
			}
		}
	}
	p.send(narrow(out, width))
	return total
}
