package ot

import (
	"encoding/binary"
	"fmt"
)

// Batch is the number of transfers that one Extend makes. A batch's working
// set stays in a core's second-level cache.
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
	// Correction is all that the Receiver sends for a batch.
	Correction [(trees - 1) * rowSize]byte
)

// setup is the Receiver's one message after the base OTs.
type setup struct {
	Salt block // public; keys the hash
	Sums [trees][depth]levelSums
}

// extension is the state that both ends keep. Each batch must be read in one
// form only, as Words, as Longs or as Seeds.
type extension struct {
	prgs     [trees]leafPRGs
	salt     block
	batches  uint64
	counters row
	matrix   matrix
	blocks   [Batch]block
	hashKey  hashKey
}

// advance moves the PRGs on to the next batch.
func (e *extension) advance() {
	const perRow = rowSize / len(block{})
	for i := range perRow {
		binary.BigEndian.PutUint64(e.counters[i*len(block{})+8:], e.batches*uint64(perRow)+uint64(i))
	}
	e.batches++
}

// keyFor keys the hash for one part of this batch's messages.
func (e *extension) keyFor(part int) *hashKey {
	var key block
	binary.LittleEndian.PutUint64(key[:], e.batches)
	binary.LittleEndian.PutUint64(key[8:], uint64(part))
	key.xor(&e.salt)
	e.hashKey.set(&key)
	return &e.hashKey
}

func (e *extension) seed(i int, offset *block) Seed {
	x := e.blocks[i]
	x.xor(offset)
	index := binary.BigEndian.AppendUint64(nil, e.batches*Batch+uint64(i))
	return digest("blindrank/v1/ot/seed", e.salt[:], index, x[:])
}

var (
	zeroRow   row
	zeroBlock block
	zeroMasks rowMasks
)

// A Receiver is the choosing end of a stream of transfers. It is not safe for
// concurrent use.
type Receiver struct {
	extension
	choices row
}

// NewReceiver runs the base OTs with the peer's NewSender.
func NewReceiver(link Link) (*Receiver, error) {
	keys, err := baseSend(link)
	if err != nil {
		return nil, fmt.Errorf("base OT: %w", err)
	}
	r := new(Receiver)
	r.salt = randomBlock()
	message := setup{Salt: r.salt}
	for i := range r.prgs {
		var seeds [leaves]block
		seeds, message.Sums[i] = growTree(keys[i*depth:])
		r.prgs[i].set(&seeds)
	}
	encoded, err := binary.Append(nil, binary.BigEndian, &message)
	if err != nil {
		return nil, err
	}
	return r, link.Send(encoded)
}

// Extend makes the next batch. The Sender needs c to make its side.
func (r *Receiver) Extend(c *Correction) {
	r.advance()
	// The first VOLE's u is the choice vector; c moves the others onto it.
	vole(&r.prgs[0], &r.counters, &r.matrix, 0, &zeroRow, &zeroMasks, &r.choices)
	for i := 1; i < trees; i++ {
		vole(&r.prgs[i], &r.counters, &r.matrix, i, &r.choices, &zeroMasks, c.row(i))
	}
	transpose(&r.blocks, &r.matrix)
}

func (c *Correction) row(tree int) *row { return (*row)(c[(tree-1)*rowSize:]) }

// Choices returns the batch's choice bits.
func (r *Receiver) Choices(out *Bits) {
	for i := range out {
		out[i] = binary.LittleEndian.Uint64(r.choices[8*i:])
	}
}

// Words returns the batch's chosen messages.
func (r *Receiver) Words(chosen *Words) { hash(chosen, r.keyFor(0), &r.blocks, &zeroBlock) }

// Longs returns one part of the batch's chosen messages, which have any number.
func (r *Receiver) Longs(part int, chosen *Longs) {
	hashLong(chosen, r.keyFor(part), &r.blocks, &zeroBlock)
}

// Seed returns the chosen message of the batch's transfer i.
func (r *Receiver) Seed(i int) Seed { return r.seed(i, &zeroBlock) }

// A Sender is the offering end of a stream of transfers. It is not safe for
// concurrent use.
type Sender struct {
	extension
	delta  block
	masks  [trees]rowMasks // the bits of delta, each spread over a word
	unused row
}

// NewSender runs the base OTs with the peer's NewReceiver.
func NewSender(link Link) (*Sender, error) {
	s := &Sender{delta: randomBlock()}
	var away block
	for i := range away {
		away[i] = ^s.delta[i]
	}
	keys, err := baseReceive(link, &away)
	if err != nil {
		return nil, fmt.Errorf("base OT: %w", err)
	}
	var message setup
	encoded := make([]byte, binary.Size(&message))
	if err := link.Recv(encoded); err != nil {
		return nil, err
	}
	if _, err := binary.Decode(encoded, binary.BigEndian, &message); err != nil {
		return nil, err
	}
	s.salt = message.Salt
	for i := range s.prgs {
		hole := 0
		for l := range depth {
			bit := s.delta.bit(i*depth + l)
			hole |= bit << l
			s.masks[i][l] = -uint64(bit)
		}
		seeds := punctureTree(keys[i*depth:], message.Sums[i], hole)
		s.prgs[i].set(&seeds)
	}
	return s, nil
}

// Extend makes the batch that the Receiver made along with c.
func (s *Sender) Extend(c *Correction) {
	s.advance()
	// With leaves indexed by x ⊕ Δ the Receiver's own sum yields v ⊕ u·Δ, and
	// the missing leaf has coefficient zero in it.
	vole(&s.prgs[0], &s.counters, &s.matrix, 0, &zeroRow, &zeroMasks, &s.unused)
	for i := 1; i < trees; i++ {
		vole(&s.prgs[i], &s.counters, &s.matrix, i, c.row(i), &s.masks[i], &s.unused)
	}
	transpose(&s.blocks, &s.matrix)
}

// Words returns the batch's messages for choice 0 and for choice 1.
func (s *Sender) Words(m0, m1 *Words) {
	key := s.keyFor(0)
	hash(m0, key, &s.blocks, &zeroBlock)
	hash(m1, key, &s.blocks, &s.delta)
}

// Longs returns one part of the batch's messages for choice 0 and for choice 1.
func (s *Sender) Longs(part int, m0, m1 *Longs) {
	key := s.keyFor(part)
	hashLong(m0, key, &s.blocks, &zeroBlock)
	hashLong(m1, key, &s.blocks, &s.delta)
}

// Seeds returns both messages of the batch's transfer i.
func (s *Sender) Seeds(i int) [2]Seed { return [2]Seed{s.seed(i, &zeroBlock), s.seed(i, &s.delta)} }

// LowBits packs the lowest bit of each message.
func (w *Words) LowBits(out *Bits) { lowBits(out, w) }
