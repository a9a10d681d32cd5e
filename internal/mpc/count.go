package mpc

import (
	"math/bits"

	"blindrank/internal/ot"
)

// A Count is an additive share modulo 2^32.
type Count uint32

const countWidth = 32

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
func (p *Party) Tally(z, x, mask Bits) Count { return p.TallyMod(z, x, mask, countWidth) }

// TallyMod is Tally with shares modulo 2^width, for a width from 1 to 32. With
// Ferret a lane then takes width + 1 bits on the wire. What [Party.Negative]
// reads must be right in one bit more than the width that it is given.
func (p *Party) TallyMod(z, x, mask Bits, width int) (total Count) {
	sent := width
	if p.source == ot.SoftSpoken { // on a fast link, packing takes longer than it saves
		sent = countWidth
	}
	for from := 0; from < len(x) && p.err == nil; from += slabWords {
		to := min(from+slabWords, len(x))
		if p.role == S1 {
			total += p.tallyChoose(window(z, from, to), x[from:to], sent)
		} else {
			total += p.tallyOffer(window(z, from, to), x[from:to], window(mask, from, to), sent)
		}
		p.cost.Rounds++
	}
	p.cost.ANDs += 64 * int64(len(x))
	return total & Count(lowMask(width))
}

func window(b Bits, from, to int) Bits {
	if b == nil {
		return nil
	}
	return b[from:to]
}

// tallyChoose is S1's side. Its share of a lane is m_r + x1·f.
func (p *Party) tallyChoose(z, x Bits, width int) (total Count) {
	var low ot.Bits
	for at := 0; at < len(x) && p.err == nil; at += batchWords {
		batch := x[at:min(at+batchWords, len(x))]
		p.choose(batch)
		p.receiver.Words(&p.messages[0])
		total += Count(p.messages[0].Sum(len(batch)))
		if z != nil {
			p.messages[0].LowBits(&low)
			copy(z[at:], low[:len(batch)])
		}
	}
	_, in := p.buffers(ot.OfferSize * len(x))
	p.recv(in[:packedSize(64*len(x), width)])
	widen(in, width)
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
func (p *Party) tallyOffer(z, x, mask Bits, width int) (total Count) {
	out, _ := p.buffers(ot.OfferSize * len(x))
	m0, m1 := &p.messages[0], &p.messages[1]
	var low ot.Bits
	for at := 0; at < len(x) && p.err == nil; at += batchWords {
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

// narrow packs the low bits of 32-bit offers, a multiple of 64 of them, in place.
func narrow(offers []byte, width int) []byte {
	if width == countWidth {
		return offers
	}
	fields, mask := packer{out: offers}, lowMask(width)
	for i := range len(offers) / 8 {
		pair := wordAt(offers, i)
		fields.put(pair&mask|pair>>countWidth<<width, 2*width)
	}
	return offers[:packedSize(len(offers)/4, width)]
}

// widen undoes narrow in place, from the end, but leaves junk in the high bits.
func widen(offers []byte, width int) {
	for i := len(offers)/8 - 1; i >= 0 && width < countWidth; i-- {
		fields := unpacker{in: offers, at: 2 * width * i}
		pair := fields.take(2 * width)
		putWord(offers, i, uint64(uint32(pair))|pair>>width<<countWidth)
	}
}

// maxDigit bounds the bits of a digit in Negative, which takes 2^maxDigit ANDs.
const maxDigit = 10

// Negative returns whether x < 0, given that |x| < 2^width and width ≤ 31. It
// takes one round up to a width of 10, two up to 20, and three beyond.
//
// The sign needs the carry out of the sum of the two shares, which are cut into
// digits. S1 sets the one lane that its digit names, and S2 the lanes of the
// digits that would make a carry with its own, or pass one on. The parity of
// the product is a share of whether they do. A tree then combines the digits.
func (p *Party) Negative(x Count, width int) Bit {
	digits := 1
	for digits*maxDigit < width {
		digits *= 2
	}
	size := (width + digits - 1) / digits
	words, top := (1<<size+63)/64, uint64(1)<<size-1
	low := uint64(x) & (1<<width - 1) << (digits*size - width) // the zeros below make no carry

	// Table 2d is digit d's carry, and table 2d − 1 its passing one on.
	tables := 2*digits - 1
	own := NewPlanes(2, tables*words)
	for t := range tables {
		digit := low >> ((t + 1) / 2 * size) & top
		for i := range words {
			lanes := &own[p.role][t*words+i]
			switch {
			case p.role == S1:
				*lanes = lanesFrom(digit, i) ^ lanesFrom(digit+1, i)
			case t%2 == 0:
				*lanes = lanesFrom(top-digit+1, i)
			default:
				*lanes = lanesFrom(top-digit, i) ^ lanesFrom(top-digit+1, i)
			}
		}
	}
	p.And(own[S1], own[S1], own[S2])
	var generate, propagate uint64 // a bit for each digit
	for i, word := range own[S1] {
		parity := uint64(bits.OnesCount64(word) & 1)
		if t := i / words; t%2 == 0 {
			generate ^= parity << (t / 2)
		} else {
			propagate ^= parity << (t/2 + 1)
		}
	}
	for span := 1; span < digits; span *= 2 {
		product := Bits{propagate<<32 | propagate}
		p.And(product, product, Bits{propagate<<span<<32 | uint64(uint32(generate<<span))})
		generate, propagate = generate^uint64(uint32(product[0])), product[0]>>32
	}
	return Bit((uint64(x)>>width ^ generate>>(digits-1)) & 1)
}

// lanesFrom returns word i of the lanes from first on, without a branch.
func lanesFrom(first uint64, i int) uint64 {
	offset := int64(first) - 64*int64(i)
	all, some := uint64(offset>>63), uint64((offset-64)>>63)
	return all | some&(^uint64(0)<<(offset&63))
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
