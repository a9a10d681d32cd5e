package mpc

import (
	"slices"

	"blindrank/internal/twoparty/circuit"
	"blindrank/internal/twoparty/ot"
)

// Circuit returns an empty circuit with that many words of lanes. It is begun by
// the party that has waited for fewer flights.
func (p *Party) Circuit(words int) *circuit.Circuit {
	first := S1
	if p.flights[S2] < p.flights[S1] {
		first = S2
	}
	return circuit.New(host{p}, circuit.Side(p.role), circuit.Side(first), words)
}

// host is a Party as a circuit.Host.
type host struct{ *Party }

// frameWords bounds a frame, so that a long message crosses while its end is encoded.
const frameWords = 1 << 15

func (h host) Send(words []uint64) {
	for frame := range slices.Chunk(words, frameWords) {
		h.out = resize(h.out, 8*len(frame))
		for i, word := range frame {
			putWord(h.out, i, word)
		}
		h.send(h.out)
	}
}

func (h host) Recv(words []uint64) {
	for frame := range slices.Chunk(words, frameWords) {
		h.in = resize(h.in, 8*len(frame))
		h.recv(h.in)
		for i := range frame {
			frame[i] = wordAt(h.in, i)
		}
	}
}

func (h host) Failed() bool { return h.err != nil }

func (h host) Speaks() circuit.Side { return circuit.Side(h.speakingFirst()[0]) }

func (h host) Reserve(chooser circuit.Side, words int) { h.reserveShort(Role(chooser), words) }

func (h host) Chosen() *ot.Chosen {
	h.shortWords[h.role]++
	return h.receiver.Short.Take()
}

func (h host) Offered() *ot.Offered {
	h.shortWords[1-h.role]++
	return h.sender.Short.Take()
}

// queuedShort returns the words of short transfers that p holds.
func (p *Party) queuedShort(chooser Role) int {
	if chooser == p.role {
		return p.receiver.Short.Words()
	}
	return p.sender.Short.Words()
}

// reserveShort makes short transfers until p holds that many words of them.
func (p *Party) reserveShort(chooser Role, words int) {
	for p.err == nil && p.queuedShort(chooser) < words {
		if chooser == p.role {
			p.err = p.receiver.MakeShort(p.link)
		} else {
			p.err = p.sender.MakeShort(p.link)
		}
	}
}
