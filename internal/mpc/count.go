package mpc

import (
	"math/bits"

	"blindrank/internal/ot"
)

// A Count is an additive share modulo 2^32.
type Count uint32

// slabWords bounds the lanes of one round of Tally, and so its memory.
const slabWords = 1 << 14

// Tally counts the lanes in which x is set and so is mask, which S2 alone
// knows; S1's is ignored. It also sets z to x ∧ mask. A nil mask is all ones,
// and a nil z is skipped.
//
// An adder tree would cost two OTs a lane and a round a level. This costs one
// correlated OT a lane [ALSZ13, §5.4] and one round: with x = x1 ⊕ x2,
//
//	x·mask = x2·mask + x1·Δ, where Δ = sign(x2)·mask is known to S2.
//
// The lowest bits of additive shares are XOR shares, which gives z for free.
func (p *Party) Tally(z, x, mask Bits) (total Count) {
	for from := 0; from < len(x) && p.err == nil; from += slabWords {
		to := min(from+slabWords, len(x))
		if p.role == S1 {
			total += p.tallyChoose(window(z, from, to), x[from:to])
		} else {
			total += p.tallyOffer(window(z, from, to), x[from:to], window(mask, from, to))
		}
		p.cost.Rounds++
	}
	p.cost.ANDs += 64 * int64(len(x))
	return total
}

func window(b Bits, from, to int) Bits {
	if b == nil {
		return nil
	}
	return b[from:to]
}

// tallyChoose is S1's side. Its share of a lane is m_r + x1·f.
func (p *Party) tallyChoose(z, x Bits) (total Count) {
	out, in := p.buffers(max(ot.OfferSize*len(x), len(p.correction)+8*batchWords))
	var choices, low ot.Bits
	for at := 0; at < len(x) && p.err == nil; at += batchWords {
		batch := x[at:min(at+batchWords, len(x))]
		p.receiver.Extend((*ot.Correction)(out))
		p.receiver.Choices(&choices)
		flips := out[len(p.correction):]
		for i, word := range batch {
			putWord(flips, i, word^choices[i])
		}
		p.send(out[:len(p.correction)+8*len(batch)])

		p.receiver.Words(&p.messages[0])
		total += Count(p.messages[0].Sum(len(batch)))
		if z != nil {
			p.messages[0].LowBits(&low)
			copy(z[at:], low[:len(batch)])
		}
	}
	p.recv(in[:ot.OfferSize*len(x)])
	for i, x1 := range x {
		sum, lowBits := ot.Accept((*[ot.OfferSize]byte)(in[ot.OfferSize*i:]), x1)
		total += Count(sum)
		if z != nil {
			z[i] ^= lowBits & x1
		}
	}
	return total
}

// tallyOffer is S2's side. With k0 and k1 the messages for x1 = 0 and 1, it
// sends f = k0 − k1 + Δ, and its share of a lane is x2·mask − k0.
func (p *Party) tallyOffer(z, x, mask Bits) (total Count) {
	out, in := p.buffers(max(ot.OfferSize*len(x), len(p.correction)+8*batchWords))
	m0, m1 := &p.messages[0], &p.messages[1]
	var low ot.Bits
	for at := 0; at < len(x) && p.err == nil; at += batchWords {
		batch := x[at:min(at+batchWords, len(x))]
		p.recv(in[:len(p.correction)+8*len(batch)])
		p.sender.Extend((*ot.Correction)(in))
		p.sender.Words(m0, m1)
		flips := in[len(p.correction):]
		for i, x2 := range batch {
			keep := ^uint64(0)
			if mask != nil {
				keep = mask[at+i]
			}
			total += Count(bits.OnesCount64(x2 & keep))
			ot.Offer((*[ot.OfferSize]byte)(out[ot.OfferSize*(at+i):]), (*[64]uint32)(m0[64*i:]), (*[64]uint32)(m1[64*i:]),
				wordAt(flips, i), keep, x2&keep)
		}
		total -= Count(m0.Sum(len(batch)))
		if z != nil {
			m0.LowBits(&low)
			for i, x2 := range batch {
				z[at+i] = low[i] ^ x2&mask[at+i]
			}
		}
	}
	p.send(out[:ot.OfferSize*len(x)])
	return total
}

// Negative returns whether x < 0, given that |x| < 2^width and width ≤ 31. It
// adds the two shares with a Kogge–Stone carry tree, in 1 + ⌈log width⌉ rounds.
func (p *Party) Negative(x Count, width int) Bit {
	var own [2]uint64 // each share, as a shared value
	own[p.role] = uint64(x)
	operands := [2]uint64{own[S1], own[S2]}
	left, right := Bits(operands[:1]), Bits(operands[1:])
	p.And(left, left, right)
	generate, propagate := uint32(left[0]), uint32(x)
	for span := 1; span < width; span *= 2 {
		left[0] = uint64(propagate)<<32 | uint64(propagate)
		right[0] = uint64(propagate<<span)<<32 | uint64(generate<<span)
		p.And(left, left, right)
		generate, propagate = generate^uint32(left[0]), uint32(left[0]>>32)
	}
	return Bit((uint32(x) ^ generate<<1) >> width & 1)
}

// OpenCountToS1 reveals a count to S1. S2 learns nothing, and gets 0.
func (p *Party) OpenCountToS1(x Count) (uint32, error) {
	share := Bits{0}
	if p.role == S2 {
		share[0] = uint64(x)
	}
	theirs, err := p.OpenToS1(share)
	if theirs == nil {
		return 0, err
	}
	return uint32(x) + uint32(theirs[0]), nil
}
