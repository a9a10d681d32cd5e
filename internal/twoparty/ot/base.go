package ot

import (
	"crypto/rand"
	"errors"

	"github.com/cloudflare/circl/group"
)

const pointSize = 32

var errBadPoint = errors.New("ot: the peer sent an invalid group element")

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
