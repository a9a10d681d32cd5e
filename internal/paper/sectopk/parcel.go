package sectopk

import (
	"context"
	"encoding/binary"
	"math/big"

	"blindrank/internal/paper/ehl"
	"blindrank/internal/paper/paillier"
	"blindrank/internal/platform/codec"
	"blindrank/internal/twoparty/mpc"
)

// maskSlack is how many bits longer S2's masks are than S1's. S1 decrypts their
// sum as an integer, and must not be able to tell which of its own is in it.
const maskSlack = 64

// Rand adds a mask to each field, under fresh randomness.
func Rand(key *paillier.PublicKey, fields []paillier.Ciphertext, masks []*big.Int) []paillier.Ciphertext {
	return ehl.Blind(key, masks, fields)
}

// A parcel is items on their way between the servers: their fields under masks,
// and the masks under S1's key, which are the paper's H.
type parcel struct {
	width         int
	fields, masks []paillier.Ciphertext
}

func newParcel(items, width int) parcel {
	return parcel{width, make([]paillier.Ciphertext, items*width), make([]paillier.Ciphertext, items*width)}
}

func (p parcel) at(i int) (fields, masks []paillier.Ciphertext) {
	return p.fields[i*p.width:][:p.width], p.masks[i*p.width:][:p.width]
}

// mask puts an item's fields at place i, under new masks that are added to any it had.
func (s *Session) mask(into parcel, i int, item, had []paillier.Ciphertext) {
	limit := s.key.N()
	if s.p.Role() == S2 {
		limit = new(big.Int).Lsh(limit, maskSlack)
	}
	fields, encrypted := into.at(i)
	masks := make([]*big.Int, into.width)
	for f := range masks {
		masks[f] = paillier.Random(limit)
		encrypted[f] = s.maskKey.Inner.Encrypt(masks[f])
		if had != nil {
			encrypted[f] = s.maskKey.Inner.Add(encrypted[f], had[f])
		}
	}
	copy(fields, Rand(s.key, item, masks))
}

// post fills the peer's parcel with from's.
func (s *Session) post(from mpc.Role, p parcel) {
	send(s, from, s.key.Inner, p.fields)
	send(s, from, s.maskKey.Inner, p.masks)
}

// unmask has S1 take both servers' masks off a parcel's fields.
func (s *Session) unmask(p parcel) {
	s.each(S1, len(p.fields), func(f int) {
		mask := s.maskSecret.Decrypt(p.masks[f])
		p.fields[f] = s.key.Inner.AddPlain(p.fields[f], mask.Neg(mask))
	})
}

// passCount tells S1 a count of S2's, from least to most.
func (s *Session) passCount(count, least, most int) int {
	message := binary.BigEndian.AppendUint32(nil, uint32(count))
	s.p.Pass(S2, message)
	count = int(binary.BigEndian.Uint32(message))
	if count < least || count > most {
		s.p.Fail(codec.ErrMalformed)
		return most
	}
	return count
}

// shareMaskKey has S1 make its own key, once. Its modulus is long enough that a
// sum of two masks never wraps.
func (s *Session) shareMaskKey() {
	if s.maskKey != nil {
		return
	}
	bits := s.key.Bits() + 2*maskSlack
	message := make([]byte, paillier.PublicKeySize(bits))
	s.p.Alone(s.ctx, S1, func(ctx context.Context) (err error) {
		s.maskSecret, err = paillier.GenerateKey(ctx, bits)
		if err != nil {
			return err
		}
		s.maskKey = &s.maskSecret.PublicKey
		message = codec.Append(nil, s.maskKey)
		return nil
	})
	s.p.Pass(S1, message)
	if s.p.Role() == S2 {
		s.maskKey = new(paillier.PublicKey)
		s.p.Fail(codec.Decode(message, s.maskKey))
	}
}
