package mpc

import (
	"slices"

	"blindrank/internal/twoparty/ot"
	"blindrank/internal/twoparty/packed"
)

// A product multiplies a bit that one party knows by values that the other knows,
// in every lane. It takes one correlated OT a lane [ALSZ13, §5.4], and as neither
// party's message depends on the other's, one flight:
//
//	chooser: bit b, and r and m_r from the OT     offerer: value v, and m_0 and m_1
//	         ───────────── flip d = b ⊕ r ──────────►
//	         ◄──────────── offer f = m_0 − m_1 + v ──
//	share ±(m_r + r·f)                            share d·v ∓ m_0
//
// The lower signs hold where d is 1. For XOR shares, every sign is ⊕.
type product struct {
	chooser Role
	bits    Bits // the offerer's are ignored
	// The offerer's factors hold its values. Both parties' then hold their shares.
	factors []factor
}

// A factor has a value for each lane. Its product is right in the low width bits.
type factor struct {
	values []uint64
	width  int
}

// A sharing is how two shares make a value.
type sharing bool

const (
	byXor sharing = false
	bySum sharing = true
)

// productWords bounds the values that one flight multiplies, and so its memory.
const productWords = 1 << 23

// multiply computes some products of n lanes each, all in the same flight.
func (p *Party) multiply(by sharing, n int, products ...product) {
	factors := 0
	for _, whole := range products {
		factors += len(whole.factors)
	}
	slab := max(1, productWords/max(1, factors)/ot.Batch) * ot.Batch
	for from := 0; from < n && p.err == nil; from += slab {
		lanes := min(slab, n-from)
		parts := make([]*productSlab, len(products))
		for i, whole := range products {
			parts[i] = whole.slab(by, from, lanes)
		}
		p.multiplySlabs(parts)
	}
	p.cost.ANDs += int64(n * len(products))
}

// A productSlab is some lanes of a product, while their messages cross.
type productSlab struct {
	product
	by    sharing
	lanes int
	// The chooser's r, and the offerer's m_0 for each factor.
	random Bits
	pads   [][]uint64
	// The two messages.
	flips  []byte
	offers [][]byte
}

func (whole product) slab(by sharing, from, lanes int) *productSlab {
	s := &productSlab{product: product{chooser: whole.chooser, bits: whole.bits[from/64:]}, by: by, lanes: lanes}
	for _, f := range whole.factors {
		s.factors = append(s.factors, factor{f.values[from:][:lanes], f.width})
	}
	return s
}

func (p *Party) multiplySlabs(slabs []*productSlab) {
	var sizes [2]int // of each party's message
	for _, s := range slabs {
		sizes[s.chooser] += packed.Size(s.lanes, 1)
		for _, f := range s.factors {
			sizes[1-s.chooser] += packed.Size(s.lanes, f.width)
		}
	}
	p.out, p.in = resize(p.out, sizes[p.role]), resize(p.in, sizes[1-p.role])
	var rest [2][]byte
	rest[p.role], rest[1-p.role] = p.out, p.in
	for _, s := range slabs {
		s.flips = cut(&rest[s.chooser], packed.Size(s.lanes, 1))
		for _, f := range s.factors {
			s.offers = append(s.offers, cut(&rest[1-s.chooser], packed.Size(s.lanes, f.width)))
		}
	}
	for _, chooser := range p.speakingFirst() {
		for _, s := range slabs {
			switch {
			case s.chooser != chooser:
			case chooser == p.role:
				p.writeFlips(s)
			default:
				p.writeOffers(s)
			}
		}
	}
	p.exchange(p.out, p.in)
	if p.err != nil {
		return
	}
	for _, s := range slabs {
		if s.chooser == p.role {
			s.readOffers()
		} else {
			s.readFlips()
		}
	}
}

// cut takes n elements off the front of a slice.
func cut[E byte | uint64](from *[]E, n int) []E {
	front := (*from)[:n:n]
	*from = (*from)[n:]
	return front
}

// longMessages returns scratch space for a batch's two messages.
func (p *Party) longMessages() (m0, m1 *ot.Longs) {
	if p.longs == nil {
		p.longs = new([2]ot.Longs)
	}
	return &p.longs[0], &p.longs[1]
}

// writeFlips is the chooser's first step. It leaves m_r in the factors.
func (p *Party) writeFlips(s *productSlab) {
	chosen, _ := p.longMessages()
	s.random = NewBits(s.lanes)
	for at := 0; at < s.lanes && p.err == nil; at += ot.Batch {
		p.nextBatch(s.chooser)
		var random ot.Bits
		p.receiver.Choices(&random)
		copy(s.random[at/64:], random[:])
		for j, f := range s.factors {
			if j%2 == 0 { // a part of a message serves two factors
				p.receiver.Longs(j/2, chosen)
			}
			values := f.values[at:min(at+ot.Batch, s.lanes)]
			for i := range values {
				values[i] = chosen[i][j&1]
			}
		}
	}
	for i, r := range s.random {
		putWord(s.flips, i, s.bits[i]^r)
	}
}

// writeOffers is the offerer's first step.
func (p *Party) writeOffers(s *productSlab) {
	m0, m1 := p.longMessages()
	for range s.factors {
		s.pads = append(s.pads, make([]uint64, s.lanes))
	}
	for at := 0; at < s.lanes && p.err == nil; at += ot.Batch {
		p.nextBatch(s.chooser)
		for j, f := range s.factors {
			if j%2 == 0 {
				p.sender.Longs(j/2, m0, m1)
			}
			offers, pads := packed.Writer{Out: s.offers[j][packed.Size(at, f.width):]}, s.pads[j][at:]
			for i, v := range f.values[at:min(at+ot.Batch, s.lanes)] {
				pads[i] = m0[i][j&1]
				if s.by == bySum {
					offers.Put(pads[i]-m1[i][j&1]+v, f.width)
				} else {
					offers.Put(pads[i]^m1[i][j&1]^v, f.width)
				}
			}
			offers.Flush()
		}
	}
}

// flipped returns all ones if d is 1 in a lane, and zero if not.
func (s *productSlab) flipped(lane int) uint64 { return -uint64(s.flips[lane>>3] >> (lane & 7) & 1) }

// negateIf returns −x if mask is all ones, and x if it is zero.
func negateIf(mask, x uint64) uint64 { return x ^ mask - mask }

// readOffers is the chooser's last step.
func (s *productSlab) readOffers() {
	for j, f := range s.factors {
		offers := packed.Reader{In: s.offers[j]}
		for i, chosen := range f.values {
			offer := offers.Take(f.width) & -s.random.At(i)
			if s.by == bySum {
				f.values[i] = negateIf(s.flipped(i), chosen+offer)
			} else {
				f.values[i] = chosen ^ offer
			}
		}
	}
}

// readFlips is the offerer's last step.
func (s *productSlab) readFlips() {
	for j, f := range s.factors {
		for i, pad := range s.pads[j] {
			d := s.flipped(i)
			if s.by == bySum {
				f.values[i] = d&f.values[i] - negateIf(d, pad)
			} else {
				f.values[i] = d&f.values[i] ^ pad
			}
		}
	}
}

// factors returns a factor for each word of the first n rows, which have size bits.
func (r rows) factors(n, size int) []factor {
	factors := make([]factor, r.width)
	for w := range factors {
		factors[w] = factor{make([]uint64, n), min(64, size-64*w)}
		if r.words == nil {
			continue
		}
		for i := range n {
			factors[w].values[i] = r.words[i*r.width+w]
		}
	}
	return factors
}

// Attach returns XOR shares of flag·record for n records of size bits (⌈size/64⌉ words
// each, end to end) that S1 alone knows; S2 passes nil. It takes one correlated OT a
// record, size+1 bits on the wire, and one flight. A share's bits past size are zero.
func (p *Party) Attach(flags Bits, records []uint64, n, size int) []uint64 {
	width := (size + 63) / 64
	cross := rows{width, records}.factors(n, size)
	p.multiply(byXor, n, product{S2, flags, cross})
	shares := make([]uint64, n*width)
	for w, f := range cross {
		mask := lowMask(f.width)
		for i, share := range f.values {
			if p.role == S1 {
				share ^= records[i*width+w] & -flags.At(i)
			}
			shares[i*width+w] = share & mask
		}
	}
	return shares
}

// AndEach returns every plane ANDed with x, in one flight. It takes two OTs a lane,
// however many planes there are.
func (p *Party) AndEach(x Bits, planes []Bits) []Bits {
	if len(planes) <= 2 || len(planes)*len(x) <= 2*batchWords { // triples are quicker for so few
		return p.andAll(slices.Repeat([]Bits{x}, len(planes)), planes)
	}
	n := 64 * len(x)
	shares := toRows(planes, n)
	first, second := shares.factors(n, len(planes)), shares.factors(n, len(planes))
	p.multiply(byXor, n, product{S1, x, first}, product{S2, x, second})
	for w := range first {
		for i := range n {
			own := &shares.words[i*shares.width+w]
			*own = *own&-x.At(i) ^ first[w].values[i] ^ second[w].values[i]
		}
	}
	return shares.gather(len(planes), n, identity)
}

// ToShares reverses ToBits: it returns additive shares, modulo 2^width, of the first
// n values of a number. It takes one OT a bit, and one flight.
func (p *Party) ToShares(planes []Bits, n, width int) []uint64 {
	// x ⊕ x′ = x + x′ − 2xx′, and the doubling drops the product's high bits.
	shares := Values(planes, n)
	group := max(1, productWords/max(1, n))
	for first := 0; first < min(len(planes), width-1); first += group {
		var products []product
		for j := first; j < min(first+group, len(planes), width-1); j++ {
			own := make([]uint64, n)
			for i := range own {
				own[i] = planes[j].At(i)
			}
			products = append(products, product{Role(j % 2), planes[j], []factor{{own, width - 1 - j}}})
		}
		p.multiply(bySum, n, products...)
		for j, done := range products {
			for i, share := range done.factors[0].values {
				shares[i] -= share << (first + j + 1)
			}
		}
	}
	return shares
}

// Keep multiplies lists of additive shares by x, in place, so that they are 0 in
// the lanes where it is clear. Each is then right in its width's low bits. It takes
// two OTs a lane, however many lists there are, and one flight.
func (p *Party) Keep(x Bits, lists [][]uint64, widths []int) {
	// (x ⊕ x′)·v = x·v + x′·(1 − 2x)·v, where x′ is the peer's share.
	products := []product{{chooser: S1, bits: x}, {chooser: S2, bits: x}}
	chosen, offered := &products[p.role], &products[1-p.role]
	for j, list := range lists {
		signed := make([]uint64, len(list))
		for i, v := range list {
			signed[i] = negateIf(-x.At(i), v)
			list[i] = v & -x.At(i)
		}
		offered.factors = append(offered.factors, factor{signed, widths[j]})
		chosen.factors = append(chosen.factors, factor{make([]uint64, len(list)), widths[j]})
	}
	p.multiply(bySum, len(lists[0]), products...)
	for j, list := range lists {
		for i := range list {
			list[i] += offered.factors[j].values[i] + chosen.factors[j].values[i]
		}
	}
}
