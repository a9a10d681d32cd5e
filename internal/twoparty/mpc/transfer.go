package mpc

import (
	"slices"

	"blindrank/internal/twoparty/ot"
)

// nextBatch moves on to new transfers, in which chooser is the receiver.
func (p *Party) nextBatch(chooser Role) {
	p.cost.Used.Transfers[chooser]++
	switch {
	case p.err != nil:
	case chooser == p.role:
		p.err = p.receiver.Next(p.link)
	default:
		p.err = p.sender.Next(p.link)
	}
}

// choose takes a batch as its receiver, and sends the flips that turn its
// random choices into these.
func (p *Party) choose(choices Bits) {
	p.nextBatch(p.role)
	var random ot.Bits
	p.receiver.Choices(&random)
	for i, word := range choices {
		putWord(p.flips[:], i, word^random[i])
	}
	p.send(p.flips[:8*len(choices)])
}

// awaitFlips is the peer's side of choose.
func (p *Party) awaitFlips(words int) []byte {
	p.nextBatch(1 - p.role)
	p.recv(p.flips[:8*words])
	return p.flips[:8*words]
}

// slabBytes bounds the offers of one round of transfers, and so its memory.
const slabBytes = 4 << 20

// transfers runs n OTs on messages of size bits, in which the chooser picks the
// bits of choices [ALSZ13, §5.4]. For each, in order, the other party is given
// its two random messages and writes an offer f; later the chooser is given the
// message that it chose, and f. All are whole words, but only size bits of f are
// sent, and the chooser gets zeros for the rest.
func (p *Party) transfers(chooser Role, choices Bits, n, size int, offer func(i int, k0, k1, f []uint64), accept func(i int, k, f []uint64)) {
	if p.longs == nil {
		p.longs = new([2]ot.Longs)
	}
	width := (size + 63) / 64
	slab := max(1, slabBytes/(8*width)/ot.Batch) * ot.Batch
	kept, f := newRows(min(n, slab), width), make([]uint64, width)
	for from := 0; from < n; from += slab {
		if p.err != nil {
			break
		}
		count := min(slab, n-from)
		out, in := p.buffers(packedSize(count, size))
		if p.role == chooser {
			p.chooseSlab(choices[from/64:], count, kept)
			p.recv(in)
			fields := unpacker{in: in}
			for i := range count {
				for w := range f {
					f[w] = fields.take(min(64, size-64*w))
				}
				accept(from+i, kept.row(i), f)
			}
		} else {
			fields := packer{out: out}
			p.offerSlab(count, width, func(i int, k0, k1 []uint64) {
				offer(from+i, k0, k1, f)
				for w, word := range f {
					fields.put(word, min(64, size-64*w))
				}
			})
			fields.flush()
			p.send(out)
		}
		p.cost.Rounds++
	}
	p.cost.ANDs += int64(n)
}

// spread stores one part of a batch's messages in rows.
func spread(into rows, first, count, part int, longs *ot.Longs) {
	for i := range count {
		row := into.row(first + i)[2*part:]
		row[0] = longs[i][0]
		if len(row) > 1 {
			row[1] = longs[i][1]
		}
	}
}

// chooseSlab sends n choices, and stores the messages that they select.
func (p *Party) chooseSlab(choices Bits, n int, chosen rows) {
	for at := 0; at < n; at += ot.Batch {
		if p.err != nil {
			return
		}
		count := min(ot.Batch, n-at)
		p.choose(choices[at/64:][:(count+63)/64])
		for part := 0; 2*part < chosen.width; part++ {
			p.receiver.Longs(part, &p.longs[0])
			spread(chosen, at, count, part, &p.longs[0])
		}
	}
}

// offerSlab is the peer's side of chooseSlab. It swaps each transfer's messages
// where the chooser flipped its bit, so that k0 is the one for choice 0.
func (p *Party) offerSlab(n, width int, offer func(i int, k0, k1 []uint64)) {
	m0, m1 := newRows(min(n, ot.Batch), width), newRows(min(n, ot.Batch), width)
	for at := 0; at < n; at += ot.Batch {
		if p.err != nil {
			return
		}
		count := min(ot.Batch, n-at)
		flips := p.awaitFlips((count + 63) / 64)
		for part := 0; 2*part < width; part++ {
			p.sender.Longs(part, &p.longs[0], &p.longs[1])
			spread(m0, 0, count, part, &p.longs[0])
			spread(m1, 0, count, part, &p.longs[1])
		}
		for i := range count {
			k0, k1 := m0.row(i), m1.row(i)
			flip := -(wordAt(flips, i/64) >> (i % 64) & 1)
			for w := range k0 {
				swap := (k0[w] ^ k1[w]) & flip
				k0[w], k1[w] = k0[w]^swap, k1[w]^swap
			}
			offer(at+i, k0, k1)
		}
	}
}

// AndEach returns every plane ANDed with x. It takes two OTs a lane, however
// many planes there are.
func (p *Party) AndEach(x Bits, planes []Bits) []Bits {
	if len(planes) <= 2 || len(planes)*len(x) <= 2*batchWords { // triples are quicker for so few
		return p.andAll(slices.Repeat([]Bits{x}, len(planes)), planes)
	}
	n := 64 * len(x)
	own := toRows(planes, n)
	cross := newRows(n, own.width) // the peer's x times own, and this x times the peer's
	for _, chooser := range []Role{S1, S2} {
		p.transfers(chooser, x, n, len(planes), func(i int, k0, k1, f []uint64) {
			mine, sum := own.row(i), cross.row(i)
			for w := range f {
				f[w] = k0[w] ^ k1[w] ^ mine[w]
				sum[w] ^= k0[w]
			}
		}, func(i int, k, f []uint64) {
			sum, chosen := cross.row(i), -x.At(i)
			for w := range f {
				sum[w] ^= k[w] ^ chosen&f[w]
			}
		})
	}
	out := cross.gather(len(planes), n, identity)
	for j, plane := range planes {
		for i := range x {
			out[j][i] ^= x[i] & plane[i]
		}
	}
	return out
}

// ToShares reverses ToBits: it returns additive shares, modulo 2^width, of the first
// n values of a number. It takes one OT a bit.
func (p *Party) ToShares(planes []Bits, n, width int) []uint64 {
	shares := Values(planes, n)
	for j, plane := range planes { // x ⊕ x′ = x + x′ − 2xx′, and the shift drops the product's high bits
		p.transfers(Role(j%2), plane, n, max(1, width-1-j), func(i int, k0, k1, f []uint64) {
			f[0] = k0[0] - k1[0] + plane.At(i)
			shares[i] += k0[0] << (j + 1)
		}, func(i int, k, f []uint64) {
			shares[i] -= (k[0] + plane.At(i)*f[0]) << (j + 1)
		})
	}
	return shares
}

// AddWhere adds a shared constant to the additive shares in the lanes where x is set.
func (p *Party) AddWhere(shares []uint64, x Bits, constant uint64) {
	// (x ⊕ x′)·constant = x·constant + x′·sign(x)·constant, where x′ is the peer's share.
	for _, chooser := range []Role{S1, S2} {
		p.transfers(chooser, x, len(shares), 64, func(i int, k0, k1, f []uint64) {
			f[0] = k0[0] - k1[0] + (1-2*x.At(i))*constant
			shares[i] += x.At(i)*constant - k0[0]
		}, func(i int, k, f []uint64) {
			shares[i] += k[0] + x.At(i)*f[0]
		})
	}
}

// Attach returns XOR shares of flag·record for n records of size bits (⌈size/64⌉ words
// each, end to end) that S1 alone knows; S2 passes nil. It takes one correlated OT a
// record, and size+1 bits on the wire. A share's bits past size are zero.
func (p *Party) Attach(flags Bits, records []uint64, n, size int) []uint64 {
	width := (size + 63) / 64
	shares, whole := newRows(n, width), rows{width, records}
	p.transfers(S2, flags, n, size, func(i int, k0, k1, f []uint64) {
		share, own := shares.row(i), -flags.At(i)
		for w, word := range whole.row(i) {
			f[w] = k0[w] ^ k1[w] ^ word
			share[w] = k0[w] ^ own&word
		}
	}, func(i int, k, f []uint64) {
		share, own := shares.row(i), -flags.At(i)
		for w := range share {
			share[w] = k[w] ^ own&f[w]
		}
	})
	for i := range n {
		shares.row(i)[width-1] &= lowMask(size - 64*(width-1))
	}
	return shares.words
}
