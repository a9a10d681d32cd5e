package mpc

import "blindrank/internal/twoparty/ot"

// Role is which of the two servers a Party is.
type Role int

// The engine is S1, and cryptod is S2.
const (
	S1 Role = iota
	S2
)

// Link carries messages whose sizes both parties know in advance. Send must not
// wait for the peer to read.
type Link interface {
	ot.Link
	// Exchange sends out and fills in, while the peer does the same.
	Exchange(out, in []byte) error
}

// frameOverhead is the bytes that a link adds to a message.
const frameOverhead = 5

// Cost is what a computation took. Rounds and Bytes include the making of the
// correlations that it used, whenever that was, and so depend on its shape alone.
type Cost struct {
	// ANDs counts the products of two bits that each used their own transfers.
	ANDs int64
	// Rounds counts the times that a party had to wait for a message.
	Rounds int64
	// Bytes is the traffic in both directions.
	Bytes int64
	// Used is the stock that would have been enough.
	Used Stock
}

// A Party is one end of a series of computations. It is not safe for
// concurrent use.
type Party struct {
	role     Role
	link     Link
	err      error
	cost     Cost
	source   ot.Source
	sender   *ot.Sender
	receiver *ot.Receiver
	stocked  []triple // the stock of triples, in whole batches
	triples  triples
	seeds    []seedOTs

	// Scratch space, so that gates do not allocate.
	out, in  []byte
	pad      []byte
	flips    [8 * batchWords]byte
	messages [2]ot.Words
	longs    *[2]ot.Longs
}

// NewParty sets up transfers in both directions with the peer's NewParty.
func NewParty(source ot.Source, role Role, link Link) (*Party, error) {
	p := &Party{role: role, link: link, source: source}
	p.bothWays(
		func() { p.receiver, p.err = ot.NewReceiver(link, source) },
		func() { p.sender, p.err = ot.NewSender(link, source) })
	return p, p.err
}

// Role returns which server p is.
func (p *Party) Role() Role { return p.role }

// Err returns the link's failure, if any. A Party that has failed is useless.
func (p *Party) Err() error { return p.err }

// Finish ends a computation and returns its cost. It drops the correlations
// that were taken but not used, so that no cost depends on the one before.
func (p *Party) Finish() Cost {
	cost := p.cost
	for _, batches := range cost.Used.transfers() {
		messages, bytes := p.source.Traffic(batches)
		cost.Bytes += int64(bytes + messages*frameOverhead)
		if p.source == ot.Ferret {
			cost.Rounds += int64(messages)
		}
	}
	p.cost = Cost{}
	p.triples, p.seeds = triples{}, nil
	p.out, p.in, p.pad = nil, nil, nil
	return cost
}

// Public returns this party's share of bits that both parties know.
func (p *Party) Public(word uint64) uint64 {
	if p.role == S1 {
		return word
	}
	return 0
}

// Ones returns this party's share of n set lanes.
func (p *Party) Ones(n int) Bits {
	ones := NewBits(n)
	p.Not(ones)
	ones.Trim(n)
	return ones
}

// bothWays runs a one-way stream in each direction, first with S1 as the OT
// receiver. One party always reads while the other writes, so both compute at
// once and neither can block the other.
func (p *Party) bothWays(asReceiver, asSender func()) {
	steps := [2]func(){asReceiver, asSender}
	if p.role == S2 {
		steps = [2]func(){asSender, asReceiver}
	}
	for _, step := range steps {
		if p.err == nil {
			step()
		}
	}
}

// speakingFirst returns the choosers of the two streams of transfers. First comes
// that in which this party sends the messages that make them, so that it does not
// wait for the peer before the peer has all that it needs.
func (p *Party) speakingFirst() [2]Role {
	if p.source == ot.SoftSpoken {
		return [2]Role{p.role, 1 - p.role}
	}
	return [2]Role{1 - p.role, p.role}
}

// chargeExtension counts the round in which SoftSpokenOT's corrections cross.
// Ferret's rare messages are counted by Finish.
func (p *Party) chargeExtension() {
	if p.source == ot.SoftSpoken {
		p.cost.Rounds++
	}
}

func (p *Party) send(message []byte) {
	if p.err == nil {
		p.err = p.link.Send(message)
	}
	p.cost.Bytes += int64(len(message) + frameOverhead)
}

func (p *Party) recv(message []byte) {
	if p.err == nil {
		p.err = p.link.Recv(message)
	}
	p.cost.Bytes += int64(len(message) + frameOverhead)
}

// buffers returns scratch space for a message each way.
func (p *Party) buffers(size int) (out, in []byte) {
	p.out, p.in = resize(p.out, size), resize(p.in, size)
	return p.out, p.in
}

func (p *Party) exchange(out, in []byte) {
	if p.err == nil {
		p.err = p.link.Exchange(out, in)
	}
	p.cost.Bytes += int64(len(out) + len(in) + 2*frameOverhead)
	p.cost.Rounds++
}
