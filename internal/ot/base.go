package ot

import (
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"errors"

	"github.com/cloudflare/circl/group"
)

// kappa is the computational security parameter, and the number of base OTs.
const kappa = 128

const pointSize = 32

var errBadPoint = errors.New("ot: the peer sent an invalid group element")

// Link carries messages whose sizes both sides know in advance.
type Link interface {
	Send(message []byte) error
	Recv(message []byte) error
}

// block is a κ-bit string. Bit i is bit i%8 of byte i/8.
type block [kappa / 8]byte

func randomBlock() (b block) {
	rand.Read(b[:])
	return b
}

func (b *block) bit(i int) int { return int(b[i/8] >> (i % 8) & 1) }

func (b *block) xor(other *block) { subtle.XORBytes(b[:], b[:], other[:]) }

// baseSend is the sender of κ random OTs over ristretto255 [CO15].
func baseSend(link Link) (keys [kappa][2]block, err error) {
	g := group.Ristretto255
	a := g.RandomNonZeroScalar(rand.Reader)
	A := g.NewElement().MulGen(a)
	first := encodePoint(A)
	if err := link.Send(first); err != nil {
		return keys, err
	}
	minusAA := g.NewElement().Mul(A, a)
	minusAA.Neg(minusAA)

	replies := make([]byte, kappa*pointSize)
	if err := link.Recv(replies); err != nil {
		return keys, err
	}
	for i := range keys {
		reply := replies[i*pointSize:][:pointSize]
		B := g.NewElement()
		if B.UnmarshalBinary(reply) != nil {
			return keys, errBadPoint
		}
		shared := g.NewElement().Mul(B, a)
		keys[i][0] = baseKey(i, first, reply, shared)                      // aB
		keys[i][1] = baseKey(i, first, reply, shared.Add(shared, minusAA)) // a(B − A)
	}
	return keys, nil
}

// baseReceive learns, for each i, the key of baseSend that bit i of choices selects.
func baseReceive(link Link, choices *block) (keys [kappa]block, err error) {
	g := group.Ristretto255
	first := make([]byte, pointSize)
	if err := link.Recv(first); err != nil {
		return keys, err
	}
	A := g.NewElement()
	if A.UnmarshalBinary(first) != nil || A.IsIdentity() {
		return keys, errBadPoint
	}
	var secrets [kappa]group.Scalar
	replies := make([]byte, 0, kappa*pointSize)
	for i := range secrets {
		secrets[i] = g.RandomNonZeroScalar(rand.Reader)
		B := g.NewElement().MulGen(secrets[i])
		B.CMov(choices.bit(i), g.NewElement().Add(B, A))
		replies = append(replies, encodePoint(B)...)
	}
	if err := link.Send(replies); err != nil {
		return keys, err
	}
	for i, b := range secrets {
		keys[i] = baseKey(i, first, replies[i*pointSize:][:pointSize], g.NewElement().Mul(A, b))
	}
	return keys, nil
}

func baseKey(i int, first, reply []byte, shared group.Element) block {
	sum := digest("blindrank/v1/ot/base", []byte{byte(i)}, first, reply, encodePoint(shared))
	return block(sum[:len(block{})])
}

func encodePoint(p group.Element) []byte {
	b, _ := p.MarshalBinary() // cannot fail for ristretto255
	return b
}

// digest hashes fixed-length parts under a label.
func digest(label string, parts ...[]byte) [sha256.Size]byte {
	input := append(make([]byte, 0, 160), label...)
	for _, part := range parts {
		input = append(input, part...)
	}
	return sha256.Sum256(input)
}
