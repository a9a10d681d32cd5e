package ot

import "encoding/binary"

// correction is all that the Receiver sends for a batch.
type correction [(trees - 1) * rowSize]byte

func (c *correction) row(tree int) *row { return (*row)(c[(tree-1)*rowSize:]) }

// setup is the Receiver's one message after the base OTs.
type setup struct {
	Salt block
	Sums [trees][depth]levelSums
}

// extension is the state that both ends of SoftSpokenOT keep.
type extension struct {
	prgs       [trees]leafPRGs
	batches    uint64
	counters   row
	matrix     matrix
	sum        row
	correction correction
}

// advance moves the PRGs on to the next batch.
func (e *extension) advance() {
	const perRow = rowSize / len(block{})
	for i := range perRow {
		binary.BigEndian.PutUint64(e.counters[i*len(block{})+8:], e.batches*uint64(perRow)+uint64(i))
	}
	e.batches++
}

var (
	zeroRow   row
	zeroMasks rowMasks
)

type softReceiver struct{ extension }

func newSoftReceiver(link Link, salt block) (*softReceiver, error) {
	keys, err := baseSend(link)
	if err != nil {
		return nil, err
	}
	r := new(softReceiver)
	message := setup{Salt: salt}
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

func (r *softReceiver) next(link Link, out *batch) error {
	r.advance()
	// The first VOLE's u is the choice vector; the correction moves the others onto it.
	vole(&r.prgs[0], &r.counters, &r.matrix, 0, &zeroRow, &zeroMasks, &r.sum)
	for i := 1; i < trees; i++ {
		vole(&r.prgs[i], &r.counters, &r.matrix, i, &r.sum, &zeroMasks, r.correction.row(i))
	}
	err := link.Send(r.correction[:])
	transpose(&out.blocks, &r.matrix)
	for i := range out.choices {
		out.choices[i] = binary.LittleEndian.Uint64(r.sum[8*i:])
	}
	return err
}

type softSender struct {
	extension
	masks [trees]rowMasks // the bits of Δ, each spread over a word
}

func newSoftSender(link Link, delta *block) (s *softSender, salt block, err error) {
	var away block
	for i := range away {
		away[i] = ^delta[i]
	}
	keys, err := baseReceive(link, &away)
	if err != nil {
		return nil, salt, err
	}
	var message setup
	encoded := make([]byte, binary.Size(&message))
	if err := link.Recv(encoded); err != nil {
		return nil, salt, err
	}
	if _, err := binary.Decode(encoded, binary.BigEndian, &message); err != nil {
		return nil, salt, err
	}
	s = new(softSender)
	for i := range s.prgs {
		hole := 0
		for l := range depth {
			bit := delta.bit(i*depth + l)
			hole |= bit << l
			s.masks[i][l] = -uint64(bit)
		}
		seeds := punctureTree(keys[i*depth:], message.Sums[i], hole)
		s.prgs[i].set(&seeds)
	}
	return s, message.Salt, nil
}

func (s *softSender) next(link Link, out *batch) error {
	if err := link.Recv(s.correction[:]); err != nil {
		return err
	}
	s.advance()
	// With leaves indexed by x ⊕ Δ the Receiver's own sum yields v ⊕ u·Δ, and
	// the missing leaf has coefficient zero in it.
	vole(&s.prgs[0], &s.counters, &s.matrix, 0, &zeroRow, &zeroMasks, &s.sum)
	for i := 1; i < trees; i++ {
		vole(&s.prgs[i], &s.counters, &s.matrix, i, s.correction.row(i), &s.masks[i], &s.sum)
	}
	transpose(&out.blocks, &s.matrix)
	return nil
}
