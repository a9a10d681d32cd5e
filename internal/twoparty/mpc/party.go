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

const batchWords = ot.BatchWords

// Cost is what a computation took. It depends on the computation's shape alone:
// Bytes includes the making of the transfers that it used, whenever that was.
type Cost struct {
	// ANDs measures the gates. Two short transfers count as one, as does a long one.
	ANDs int64
	// Rounds counts the flights: the one-way trips that had to follow one another,
	// from the token's on. It takes the transfers to be in stock.
	Rounds int64
	// Bytes is the traffic in both directions.
	Bytes int64
	// Used is the stock that would have been enough.
	Used Stock
}

// tokenFlights is how a computation starts: S2 has had to wait for its token.
var tokenFlights = [2]int64{S1: 0, S2: 1}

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
	seeds    []seedOTs

	// shortWords counts the short transfers that this computation took, by who chose.
	shortWords [2]int
	// flights counts, for each party, the trips that led up to where it is now. Both
	// parties send and receive in the same order, so each can keep both counts.
	flights [2]int64

	// Scratch space, so that gates do not allocate.
	out, in  []byte
	pad      []byte
	flips    [8 * batchWords]byte
	messages [2]ot.Words
	longs    *[2]ot.Longs
}

// NewParty sets up transfers in both directions with the peer's NewParty.
func NewParty(source ot.Source, role Role, link Link) (*Party, error) {
	p := &Party{role: role, link: link, source: source, flights: tokenFlights}
	p.bothWays(
		func() { p.receiver, p.err = ot.NewReceiver(link, source) },
		func() { p.sender, p.err = ot.NewSender(link, source) })
	return p, p.err
}

// Role returns which server p is.
func (p *Party) Role() Role { return p.role }

// Err returns the link's failure, if any. A Party that has failed is useless.
func (p *Party) Err() error { return p.err }

// Finish ends a computation and returns its cost. It drops the rest of each
// batch that was begun, so that no cost depends on the one before.
func (p *Party) Finish() Cost {
	cost := p.cost
	cost.Rounds = max(p.flights[S1], p.flights[S2])
	for chooser, words := range p.shortWords {
		cost.ANDs += 32 * int64(words)
		cost.Used.Short[chooser] = (words + batchWords - 1) / batchWords
		messages, bytes := p.source.Traffic(cost.Used.Short[chooser] + cost.Used.Long[chooser])
		cost.Bytes += int64(bytes + messages*frameOverhead)
	}
	p.receiver.Short.Align()
	p.sender.Short.Align()
	p.cost, p.shortWords, p.flights, p.seeds = Cost{}, [2]int{}, tokenFlights, nil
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

// flown records that a message went from one party to the other.
func (p *Party) flown(from Role) {
	p.flights[1-from] = max(p.flights[1-from], p.flights[from]+1)
}

func (p *Party) send(message []byte) {
	if p.err == nil {
		p.err = p.link.Send(message)
	}
	p.flown(p.role)
	p.cost.Bytes += int64(len(message) + frameOverhead)
}

func (p *Party) recv(message []byte) {
	if p.err == nil {
		p.err = p.link.Recv(message)
	}
	p.flown(1 - p.role)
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
	p.flights = exchanged(p.flights)
}

// exchanged returns the flights after a message each way at once.
func exchanged(flights [2]int64) [2]int64 {
	return [2]int64{max(flights[S1], flights[S2]+1), max(flights[S2], flights[S1]+1)}
}
