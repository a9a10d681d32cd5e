// Package s2 is the protocol between the engine and cryptod, and its client.
//
//	engine (S1)                     cryptod (S2)
//	      ───── Open: Network ────►               once a link
//	      ◄──── Verdict ───────────
//	      ◄──── mpc.NewPartyFrom ─►
//	      ───── Fill ─────────────►               while no query runs
//	      ◄──── Party.Fill ───────►
//	      ───── Rank: sealed ─────►               S2 opens its token
//	      ◄──── Verdict ───────────
//	      ◄──── scan.TopK ────────►
//
// SecQuery takes the same steps, and then runs sectopk's in place of scan's.
// A link runs one query at a time. Closing it is how a query is cancelled.
package s2

import (
	"time"

	"blindrank/internal/codec"
	"blindrank/internal/mpc"
	"blindrank/internal/transport"
)

// Stall is how long either server waits for the other within a query.
const Stall = 30 * time.Second

// Protocol returns the link's identity under its key.
func Protocol(key [32]byte) transport.Protocol {
	return transport.Protocol{Name: "cryptod", Version: 1, Key: key[:], Chatty: true}
}

// Frame kinds.
const (
	KindRank     transport.Kind = iota + 1 // Request
	KindVerdict                            // Verdict
	KindSecQuery                           // Request, which holds a SecQuery
	KindOpen                               // Network
	KindFill                               // Fill
)

// A Request is S2's token, as the proxy sealed it.
type Request []byte

// Code implements codec.Message.
func (m *Request) Code(c *codec.Codec) { c.Bytes((*[]byte)(m)) }

// A Fill is a step in stocking the link with correlations.
type Fill mpc.Stock

// Code implements codec.Message.
func (m *Fill) Code(c *codec.Codec) {
	c.Int(&m.Triples)
	c.Int(&m.Transfers[mpc.S1])
	c.Int(&m.Transfers[mpc.S2])
}

// A Verdict accepts a request, or says why not.
type Verdict struct {
	Refusal string
}

// Code implements codec.Message.
func (m *Verdict) Code(c *codec.Codec) { c.String(&m.Refusal) }
