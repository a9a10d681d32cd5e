package cryptodwire

import (
	"crypto/sha256"
	"fmt"

	"blindrank/internal/platform/codec"
	"blindrank/internal/platform/transport"
	"blindrank/internal/twoparty/pir"
)

// Frame kinds of a link for private fetches. It starts with a Fetch or an Offer.
const (
	KindFetch   transport.Kind = iota + 96 // Fetch
	KindOffer                              // Offer
	KindMissing                            // Missing
	KindBlock                              // pir.Block
	KindSums                               // Sums
	KindKept                               // Kept
)

// A Fetch has S2 play its part in private retrievals.
//
//	engine (S1)                     cryptod (S2)
//	      ───── Fetch ────────────►
//	      ◄──── Missing ───────────               or a Verdict that refuses
//	      ───── Blocks ───────────►               for each job: its missing parts,
//	      ◄──── Sums ──────────────               and its sums
//
// With nothing missing, that is one round trip.
type Fetch struct {
	Sealed  Request // Seeds
	Refresh bool    // has S2 forget its copies of the arrays first
	Jobs    []Job
}

// A Job is one retrieval. S1 leaves out those that it answers alone.
type Job struct {
	Number int // among the Seeds; they ascend, so that no pad serves twice
	pir.Request
	Width int
}

// Code implements codec.Message.
func (m *Fetch) Code(c *codec.Codec) {
	m.Sealed.Code(c)
	c.Bool(&m.Refresh)
	previous := -1
	codec.List(c, &m.Jobs, func(j *Job, c *codec.Codec) {
		c.Int(&j.Number)
		j.Code(c)
		c.Int(&j.Width)
		c.Require(j.Number > previous)
		previous = j.Number
	})
}

// Seeds is what the proxy seals for S2.
type Seeds []BoundSeed

// A BoundSeed is S2's seed for the one request that has a digest.
type BoundSeed struct {
	Seed   pir.Seed
	Digest [sha256.Size]byte
}

// Code implements codec.Message.
func (m *Seeds) Code(c *codec.Codec) {
	codec.List(c, (*[]BoundSeed)(m), func(s *BoundSeed, c *codec.Codec) {
		s.Seed.Code(c)
		c.Fixed(s.Digest[:])
	})
}

// An Offer fills S2's cache ahead of any fetch.
//
//	engine (S1)                     cryptod (S2)
//	      ───── Offer ────────────►
//	      ◄──── Missing ───────────
//	      ───── Blocks ───────────►               for each missing part,
//	      ◄──── Kept ──────────────               until one is not kept
type Offer struct {
	Array pir.Array
	// Complete says that the owner's other parts are gone.
	Complete bool
}

// Code implements codec.Message.
func (m *Offer) Code(c *codec.Codec) {
	m.Array.Code(c)
	c.Bool(&m.Complete)
}

// Missing says of each part, of each array in turn, whether S2 lacks it.
type Missing []bool

// Code implements codec.Message.
func (m *Missing) Code(c *codec.Codec) {
	codec.List(c, (*[]bool)(m), func(missing *bool, c *codec.Codec) { c.Bool(missing) })
}

// Sums is S2's part of an answer, under a pad that only the proxy can take off.
type Sums []byte

// Code implements codec.Message.
func (m *Sums) Code(c *codec.Codec) { c.Bytes((*[]byte)(m)) }

// Kept says whether S2 had room for a part.
type Kept bool

// Code implements codec.Message.
func (m *Kept) Code(c *codec.Codec) { c.Bool((*bool)(m)) }

// Expect reads a frame of one kind into m. A refusal comes back as its error.
func Expect(conn *transport.Conn, want transport.Kind, m codec.Message) error {
	kind, payload, err := conn.Read()
	if err != nil {
		return err
	}
	if kind == want {
		return codec.Decode(payload, m)
	}
	var verdict Verdict
	if kind == KindVerdict && codec.Decode(payload, &verdict) == nil && verdict.Refusal != "" {
		return verdict.Err()
	}
	return fmt.Errorf("%w of kind %d", codec.ErrMalformed, kind)
}
