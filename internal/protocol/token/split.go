package token

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"encoding/binary"

	"blindrank/internal/platform/codec"
)

// A Pair is S1's token and S2's.
type Pair struct {
	S1, S2 Token
}

func random() uint64 {
	var b [8]byte
	rand.Read(b[:])
	return binary.BigEndian.Uint64(b[:])
}

// Split shares the secrets of a token that holds them in the clear.
func Split(t *Token) (p Pair, err error) {
	encoded := codec.Append(nil, t)
	for _, copied := range []*Token{&p.S1, &p.S2} {
		if err := codec.Decode(encoded, copied); err != nil {
			return p, err
		}
	}
	seconds := p.S2.sums()
	for i, first := range p.S1.sums() {
		splitSum(first, seconds[i])
	}
	filters := p.S2.filters()
	for i, filter := range p.S1.filters() {
		for j := range filter.Steps {
			splitStep(&filter.Steps[j], &filters[i].Steps[j])
		}
	}
	rand.Read(p.S2.Seed[:])
	return p, nil
}

func splitStep(first, second *Step) {
	splitWord(&first.Constant, &second.Constant)
	splitBit(&first.Enable, &second.Enable)
	splitBit(&first.Flip, &second.Flip)
	splitBit(&first.Top, &second.Top)
	second.Classes = Class(random())
	first.Classes ^= second.Classes
}

func splitSum(first, second *Sum) {
	splitWord(&first.Offset, &second.Offset)
	for i := range first.Terms {
		splitWord(&first.Terms[i].Fill, &second.Terms[i].Fill)
	}
}

func splitWord(first, second *uint64) {
	*second = random()
	*first -= *second
}

func splitBit(first, second *bool) {
	*second = random()&1 == 1
	*first = *first != *second
}

// Pads returns the words under which S2 sends its share of a result through S1. They
// are AES-256-CTR under the Seed, which serves one result.
func (t *Token) Pads(words int) []uint64 {
	block, err := aes.NewCipher(t.Seed[:])
	if err != nil {
		panic(err) // a seed is a valid key size
	}
	stream := make([]byte, 8*words)
	cipher.NewCTR(block, make([]byte, aes.BlockSize)).XORKeyStream(stream, stream)
	pads := make([]uint64, words)
	for i := range pads {
		pads[i] = binary.LittleEndian.Uint64(stream[8*i:])
	}
	return pads
}
