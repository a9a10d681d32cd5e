package ot

import (
	"encoding/binary"
	"fmt"
)

// Batch is the number of transfers that are made at a time. A batch's working
// set stays in a core's second-level cache. Each doubling costs a bit of security.
const Batch = 8192

type (
	// Bits holds a bit for each transfer: transfer i is bit i%64 of word i/64.
	Bits [Batch / 64]uint64
	// Words holds a 32-bit message for each transfer.
	Words [Batch]uint32
	// Longs holds 128 bits of a longer message for each transfer.
	Longs [Batch][2]uint64
	// Seed is a full-strength message of one transfer.
	Seed [32]byte
)

// Link carries messages whose sizes both sides know in advance.
type Link interface {
	Send(message []byte) error
	Recv(message []byte) error
}

// A Source is a way to make transfers.
type Source uint8

// SoftSpoken takes less time, and Ferret far fewer bytes.
const (
	SoftSpoken Source = iota
	Ferret
)

// Traffic returns the share of a long stream's messages and bytes that falls to
// so many batches, rounded up.
func (s Source) Traffic(batches int) (messages, bytes int) {
	if s == SoftSpoken {
		return batches, batches * len(correction{})
	}
	share := func(total int) int { return (batches*total + usableBatches - 1) / usableBatches }
	return share(mainTrees / mainWindow), share(mainTrees * mainDepth * len(block{}))
}

// A batch is one end of correlated transfers: q for the Sender, and u and
// t = q ⊕ u·Δ for the Receiver.
type batch struct {
	blocks  [Batch]block
	choices Bits
}

// A generator makes one end of each batch, in step with the peer's.
type generator interface {
	next(link Link, out *batch) error
}

// stream is what both ends keep. They must call Next, Stock and MakeShort in the
// same order, and read each batch in one form only: as Words, Longs or Seeds.
type stream struct {
	generator    generator
	salt         block // public; keys the hash
	batches      uint64
	current      *batch
	stock, spare []*batch
	hashKey      hashKey
	words        [2]Words // scratch space
}

// Next moves on to a new batch, from the stock if there is any.
func (s *stream) Next(link Link) error {
	if len(s.stock) == 0 {
		return s.fresh(link)
	}
	s.batches++
	s.spare = append(s.spare, s.current)
	s.current = pop(&s.stock)
	return nil
}

// fresh moves on to a new batch, and leaves the stock alone.
func (s *stream) fresh(link Link) error {
	s.batches++
	return s.generator.next(link, s.current)
}

// Stock makes a batch for a later Next, which will then send nothing.
func (s *stream) Stock(link Link) error {
	if len(s.spare) == 0 {
		s.spare = append(s.spare, new(batch))
	}
	b := pop(&s.spare)
	s.stock = append(s.stock, b)
	return s.generator.next(link, b)
}

// Stocked returns the number of batches in stock.
func (s *stream) Stocked() int { return len(s.stock) }

func pop[T comparable](stack *[]T) T {
	last := len(*stack) - 1
	b := (*stack)[last]
	*stack = (*stack)[:last]
	return b
}

// keyFor keys the hash for one part of this batch's messages. No key serves more
// than Batch transfers, which sets the security level: see the package comment.
func (s *stream) keyFor(part int) *hashKey {
	key := tweak(&s.salt, s.batches, uint64(part))
	s.hashKey.set(&key)
	return &s.hashKey
}

func (s *stream) seed(i int, offset *block) Seed {
	x := s.current.blocks[i]
	x.xor(offset)
	index := binary.BigEndian.AppendUint64(nil, s.batches*Batch+uint64(i))
	return digest("blindrank/v1/ot/seed", s.salt[:], index, x[:])
}

// A Receiver is the choosing end of a stream of transfers. It is not safe for
// concurrent use, and is useless after an error.
type Receiver struct {
	stream
	Short Queue[Chosen]
}

// NewReceiver sets up a stream with the peer's NewSender.
func NewReceiver(link Link, source Source) (*Receiver, error) {
	r := &Receiver{stream: stream{salt: randomBlock(), current: new(batch)}}
	var err error
	r.generator, err = newSoftReceiver(link, r.salt)
	if err != nil {
		return nil, setUpError(err)
	}
	if source == Ferret {
		r.generator, err = newFerret(link, r.generator, r.salt, nil)
		if err != nil {
			return nil, setUpError(err)
		}
	}
	return r, nil
}

func setUpError(err error) error { return fmt.Errorf("set up OT: %w", err) }

// Choices returns the batch's choice bits.
func (r *Receiver) Choices(out *Bits) { *out = r.current.choices }

// Words returns the batch's chosen messages.
func (r *Receiver) Words(chosen *Words) { hash(chosen, r.keyFor(0), &r.current.blocks, &zeroBlock) }

// Longs returns one part of the batch's chosen messages, which have any number.
func (r *Receiver) Longs(part int, chosen *Longs) {
	hashLong(chosen, r.keyFor(part), &r.current.blocks, &zeroBlock)
}

// Seed returns the chosen message of the batch's transfer i.
func (r *Receiver) Seed(i int) Seed { return r.seed(i, &zeroBlock) }

// A Sender is the offering end of a stream of transfers. It is not safe for
// concurrent use, and is useless after an error.
type Sender struct {
	stream
	Short Queue[Offered]
	delta block
}

// NewSender sets up a stream with the peer's NewReceiver.
func NewSender(link Link, source Source) (*Sender, error) {
	s := &Sender{stream: stream{current: new(batch)}, delta: randomBlock()}
	if source == Ferret {
		s.delta[0] |= 1
	}
	var err error
	s.generator, s.salt, err = newSoftSender(link, &s.delta)
	if err != nil {
		return nil, setUpError(err)
	}
	if source == Ferret {
		s.generator, err = newFerret(link, s.generator, s.salt, &s.delta)
		if err != nil {
			return nil, setUpError(err)
		}
	}
	return s, nil
}

// Words returns the batch's messages for choice 0 and for choice 1.
func (s *Sender) Words(m0, m1 *Words) {
	key := s.keyFor(0)
	hash(m0, key, &s.current.blocks, &zeroBlock)
	hash(m1, key, &s.current.blocks, &s.delta)
}

// Longs returns one part of the batch's messages for choice 0 and for choice 1.
func (s *Sender) Longs(part int, m0, m1 *Longs) {
	key := s.keyFor(part)
	hashLong(m0, key, &s.current.blocks, &zeroBlock)
	hashLong(m1, key, &s.current.blocks, &s.delta)
}

// Seeds returns both messages of the batch's transfer i.
func (s *Sender) Seeds(i int) [2]Seed { return [2]Seed{s.seed(i, &zeroBlock), s.seed(i, &s.delta)} }
