package cryptodpool

import (
	"errors"
	"fmt"

	"blindrank/internal/platform/codec"
	"blindrank/internal/platform/transport"
	"blindrank/internal/protocol/cryptodwire"
	"blindrank/internal/twoparty/mpc"
)

// A link is the engine's end of one connection to cryptod, and its party's mpc.Link.
type link struct {
	cryptods *transport.Peers
	conn     *transport.Conn
	party    *mpc.Party // nil until the first query

	// The verdict on the last request is read only when something after it is wanted.
	undecided bool
	refusal   error
	asking    int64 // the bytes of that request and its verdict
}

// errStale is an idle link that cryptod had closed: it restarted, say.
var errStale = errors.New("stale link")

// open agrees on a network with cryptod, and makes the base OTs.
func (l *link) open(network cryptodwire.Network) error {
	if err := l.ask(cryptodwire.KindOpen, &network); err != nil {
		return l.describe(err)
	}
	if err := l.awaitVerdict(); err != nil {
		return l.describe(err)
	}
	party, err := mpc.NewParty(network.Source(), mpc.S1, l)
	if err != nil {
		return l.describe(err)
	}
	l.party = party
	return nil
}

// run plays one query, and first opens the link if it is new.
func (l *link) run(network cryptodwire.Network, kind transport.Kind, request cryptodwire.Request, compute func(*mpc.Party) error) (cost Cost, err error) {
	reused := l.party != nil
	if !reused {
		if err := l.open(network); err != nil {
			return cost, err
		}
	}
	l.party.Fail(l.ask(kind, &request))
	if kind == cryptodwire.KindSecQuery { // S1 may work alone for minutes before it first reads
		l.party.Fail(l.awaitVerdict())
	}
	if l.party.Err() == nil {
		err = compute(l.party)
	}
	if err == nil {
		l.party.Fail(l.awaitVerdict())
	}
	// A failure of the link is the cause of any other error.
	switch failure := l.party.Err(); {
	case reused && l.undecided && transport.HungUp(failure):
		return cost, errStale
	case failure != nil:
		return cost, l.describe(failure)
	}
	cost = l.party.Finish()
	cost.Bytes += l.asking
	return cost, err
}

// describe words a failure of the link for a client.
func (l *link) describe(err error) error {
	if l.refusal != nil {
		return l.refusal
	}
	return l.cryptods.Describe(err)
}

// ask sends a request. It does not wait for the verdict, so that a query's first
// message travels with its token.
func (l *link) ask(kind transport.Kind, m codec.Message) error {
	before := l.conn.Bytes()
	err := l.conn.Write(kind, m)
	l.undecided, l.asking = true, l.conn.Bytes()-before
	return err
}

// awaitVerdict reads cryptod's verdict, unless it has been read. A refusal is an error.
func (l *link) awaitVerdict() error {
	if !l.undecided {
		return nil
	}
	before := l.conn.Bytes()
	kind, payload, err := l.conn.Read()
	if err != nil {
		return err
	}
	l.undecided = false
	l.asking += l.conn.Bytes() - before
	if kind != cryptodwire.KindVerdict {
		return fmt.Errorf("%w of kind %d", codec.ErrMalformed, kind)
	}
	var verdict cryptodwire.Verdict
	if err := codec.Decode(payload, &verdict); err != nil {
		return err
	}
	l.refusal = verdict.Err()
	return l.refusal
}

func (l *link) Send(message []byte) error { return l.conn.Send(message) }

func (l *link) Recv(message []byte) error {
	if err := l.awaitVerdict(); err != nil {
		return err
	}
	return l.conn.Recv(message)
}

func (l *link) Exchange(out, in []byte) error {
	if err := l.Send(out); err != nil {
		return err
	}
	return l.Recv(in)
}

// fill takes one step towards a stock of want, and reports whether it was there.
func (l *link) fill(want mpc.Stock) (full bool, err error) {
	step := l.party.Lack(want)
	if step == (mpc.Stock{}) {
		return true, nil
	}
	if err := l.conn.Write(cryptodwire.KindFill, (*cryptodwire.Fill)(&step)); err != nil {
		return false, err
	}
	return false, l.party.Fill(step)
}
