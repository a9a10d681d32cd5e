package cryptodpool

import (
	"errors"
	"fmt"

	"blindrank/internal/platform/codec"
	"blindrank/internal/platform/transport"
	"blindrank/internal/protocol/cryptodwire"
	"blindrank/internal/twoparty/mpc"
)

// A link is the engine's end of one connection to cryptod.
type link struct {
	cryptods *transport.Peers
	conn     *transport.Conn
	party    *mpc.Party // nil until the first query
}

// errStale is an idle link that cryptod had closed: it restarted, say.
var errStale = errors.New("stale link")

// open agrees on a network with cryptod, and makes the base OTs.
func (l *link) open(network cryptodwire.Network) error {
	verdict, err := l.ask(cryptodwire.KindOpen, &network)
	if err != nil {
		return l.cryptods.Describe(err)
	}
	if err := verdict.Err(); err != nil {
		return err
	}
	l.party, err = mpc.NewParty(network.Source(), mpc.S1, l.conn)
	if err != nil {
		return l.cryptods.Describe(err)
	}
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
	before := l.conn.Bytes()
	verdict, err := l.ask(kind, &request)
	switch {
	case reused && transport.HungUp(err):
		return cost, errStale
	case err != nil:
		return cost, l.cryptods.Describe(err)
	case verdict.Refusal != "":
		return cost, verdict.Err()
	}
	asking := l.conn.Bytes() - before
	err = compute(l.party)
	if l.party.Err() != nil { // the link failed, which is the cause of any other error
		return cost, l.cryptods.Describe(l.party.Err())
	}
	cost = l.party.Finish()
	cost.Bytes += asking
	return cost, err
}

// ask sends a request, and waits for cryptod's verdict.
func (l *link) ask(kind transport.Kind, m codec.Message) (verdict cryptodwire.Verdict, err error) {
	if err := l.conn.Write(kind, m); err != nil {
		return verdict, err
	}
	kind, payload, err := l.conn.Read()
	if err != nil {
		return verdict, err
	}
	if kind != cryptodwire.KindVerdict {
		return verdict, fmt.Errorf("%w of kind %d", codec.ErrMalformed, kind)
	}
	err = codec.Decode(payload, &verdict)
	return verdict, err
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
