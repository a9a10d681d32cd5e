package mpc

import (
	"slices"

	"blindrank/internal/twoparty/ot"
)

const batchWords = len(ot.Bits{})

// maxReserve bounds the words of triples made ahead of need: 24 MiB in all.
const maxReserve = 1 << 20

// A triple holds shares of 64 random a and b, and of c = a ∧ b.
type triple struct{ a, b, c uint64 }

// triples is a queue from which each triple is taken once.
type triples struct {
	store []triple
	next  int
}

// Reserve makes triples for that many words of AND gates in one round, where
// the gates would otherwise take a round each to make their own.
func (p *Party) Reserve(words int) { p.makeTriples(min(words, maxReserve)) }

func (p *Party) takeTriples(words int) []triple {
	p.makeTriples(words)
	q := &p.triples
	q.next += words
	return q.store[q.next-words : q.next]
}

// makeTriples tops the queue up to at least that many words, from the stock first.
func (p *Party) makeTriples(words int) {
	q := &p.triples
	left := len(q.store) - q.next
	if left >= words {
		return
	}
	batches := (words - left + batchWords - 1) / batchWords
	ready := min(batches, len(p.stocked)/batchWords)
	rest := len(p.stocked) - ready*batchWords
	q.store = append(q.store[:0], q.store[q.next:]...) // drop those that were taken
	q.next = 0
	q.store = slices.Grow(q.store, batches*batchWords)
	q.store = append(q.store, p.stocked[rest:]...)
	p.stocked = p.stocked[:rest]
	q.store = p.appendTriples(q.store, batches-ready)
	p.cost.Used.Triples += batches
	p.chargeExtension()
}

// appendTriples makes batches of triples [ALSZ13, §5.1].
// A party's choice in one random OT is its a. The XOR of its two messages in
// an OT the other way is its b. The messages m_a and m_0 of one OT are then
// shares of a cross term: the receiver's a times the sender's b.
func (p *Party) appendTriples(store []triple, batches int) []triple {
	more := batches * batchWords
	store = append(store, make([]triple, more)...)
	fresh := store[len(store)-more:]

	var first, second ot.Bits
	p.bothWays(func() {
		for at := 0; at < more; at += batchWords {
			p.err = p.receiver.Fresh(p.link)
			if p.err != nil {
				return
			}
			p.receiver.Choices(&first)
			p.receiver.Words(&p.messages[0])
			p.messages[0].LowBits(&second)
			for i := range first {
				t := &fresh[at+i]
				t.a = first[i]
				t.c ^= second[i]
			}
		}
	}, func() {
		for at := 0; at < more; at += batchWords {
			p.err = p.sender.Fresh(p.link)
			if p.err != nil {
				return
			}
			p.sender.Words(&p.messages[0], &p.messages[1])
			p.messages[0].LowBits(&first)
			p.messages[1].LowBits(&second)
			for i := range first {
				t := &fresh[at+i]
				t.b = first[i] ^ second[i]
				t.c ^= first[i]
			}
		}
	})
	for i := range fresh {
		fresh[i].c ^= fresh[i].a & fresh[i].b
	}
	return store
}
