package mpc

import (
	"blindrank/internal/twoparty/ot"
	"blindrank/internal/twoparty/packed"
)

// nextBatch moves on to new transfers, in which chooser is the receiver.
func (p *Party) nextBatch(chooser Role) {
	p.cost.Used.Long[chooser]++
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
	p.longMessages()
	width := (size + 63) / 64
	slab := max(1, slabBytes/(8*width)/ot.Batch) * ot.Batch
	kept, f := newRows(min(n, slab), width), make([]uint64, width)
	for from := 0; from < n; from += slab {
		if p.err != nil {
			break
		}
		count := min(slab, n-from)
		out, in := p.buffers(packed.Size(count, size))
		if p.role == chooser {
			p.chooseSlab(choices[from/64:], count, kept)
			p.recv(in)
			fields := packed.Reader{In: in}
			for i := range count {
				for w := range f {
					f[w] = fields.Take(min(64, size-64*w))
				}
				accept(from+i, kept.row(i), f)
			}
		} else {
			fields := packed.Writer{Out: out}
			p.offerSlab(count, width, func(i int, k0, k1 []uint64) {
				offer(from+i, k0, k1, f)
				for w, word := range f {
					fields.Put(word, min(64, size-64*w))
				}
			})
			fields.Flush()
			p.send(out)
		}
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
