// Package cryptodwire is the protocol between the engine and cryptod.
//
//	engine (S1)                     cryptod (S2)
//	      ───── Open: Network ────►               once a link
//	      ◄──── Verdict ───────────
//	      ◄──── mpc.NewParty ─────►
//	      ───── Fill ─────────────►               while no query runs
//	      ◄──── Party.Fill ───────►
//	      ───── Rank: sealed ─────►               S2 opens its token
//	      ◄──── Verdict ───────────               S1 starts without waiting for it
//	      ◄──── the computation ──►
//
// SecQuery takes the same steps, with sectopk's computation. The
// engine's end is package cryptodpool, and the other is package cryptod.
//
// Private fetches have links of their own, which need no set-up: see [Fetch] and [Offer].
//
// A link runs one query at a time. Closing it is how a query is cancelled.
package cryptodwire

import (
	"crypto/hmac"
	"crypto/sha256"
	"crypto/tls"
	"time"

	"blindrank/internal/platform/codec"
	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/platform/transport"
	"blindrank/internal/twoparty/mpc"
)

// Stall is how long either server waits for the other within a query.
const Stall = 30 * time.Second

// Protocol describes the link, for the end that has those keys.
func Protocol(keys *tls.Config) transport.Protocol {
	return transport.Protocol{Name: "cryptod", Version: 3, TLS: keys, Chatty: true, MaxLinks: 512}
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

// KeyFor derives the key that seals requests of one kind, so that none can be
// replayed as another kind. It takes in the mask key, so that an S2 with the wrong
// one refuses a token, and does not rank noise.
func KeyFor(kind transport.Kind, tokenKey, maskKey [32]byte) [32]byte {
	mac := hmac.New(sha256.New, tokenKey[:])
	mac.Write(append([]byte("blindrank/v2/request\x00"), byte(kind)))
	mac.Write(maskKey[:])
	return [32]byte(mac.Sum(nil))
}

// A Fill is a step in stocking the link with correlations.
type Fill mpc.Stock

// Code implements codec.Message.
func (m *Fill) Code(c *codec.Codec) {
	for chooser := range m.Short {
		c.Int(&m.Short[chooser])
		c.Int(&m.Long[chooser])
	}
}

// A Verdict accepts a request, or says why not.
type Verdict struct {
	Refusal, State, Hint string
}

// Code implements codec.Message.
func (m *Verdict) Code(c *codec.Codec) {
	c.String(&m.Refusal)
	c.String(&m.State)
	c.String(&m.Hint)
}

// Err returns the refusal as a client should see it, or nil.
func (m *Verdict) Err() error {
	if m.Refusal == "" {
		return nil
	}
	return sqlerr.New(m.State, m.Hint, "cryptod refused: %s", m.Refusal)
}
