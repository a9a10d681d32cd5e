package sectopk

import (
	"context"
	"encoding/binary"
	"math/big"
	"slices"

	"blindrank/internal/codec"
	"blindrank/internal/ehl"
	"blindrank/internal/paillier"
)

// maskSlack is how many bits longer S2's masks are than S1's. S1 decrypts their
// sum as an integer, and must not be able to tell which of its own is in it.
const maskSlack = 64

// stateFields is the number of an Item's ciphertexts that follow its EHL.
const stateFields = 4

func (item Item) fields() []paillier.Ciphertext {
	return append(slices.Clone(item.EHL), item.Worst, item.Best, item.Seen, item.Row)
}

func itemOf(fields []paillier.Ciphertext) Item {
	n := len(fields) - stateFields
	return Item{fields[:n:n], fields[n], fields[n+1], fields[n+2], fields[n+3]}
}

// Rand adds a mask to each of an item's fields, under fresh randomness.
func Rand(key *paillier.PublicKey, item Item, masks []*big.Int) Item {
	return itemOf(ehl.Blind(key, masks, item.fields()))
}

// SecDedup shuffles one or more items, and replaces all but one of each object's
// by dummies, which match nothing and hold Z = −1 in every other field. S1
// learns nothing. S2 learns which items are equal, in an order unknown to it.
func (s *Session) SecDedup(items []Item) []Item { return s.dedup(items, false) }

// SecDupElim is SecDedup without the dummies, so S1 learns how many objects there are.
func (s *Session) SecDupElim(items []Item) []Item { return s.dedup(items, true) }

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

// mask puts an item at place i, under new masks below limit that are added to any it had.
func (s *Session) mask(into parcel, i int, item Item, had []paillier.Ciphertext, limit *big.Int) {
	fields, encrypted := into.at(i)
	masks := make([]*big.Int, into.width)
	for f := range masks {
		masks[f] = paillier.Random(limit)
		if encrypted[f] = s.maskKey.Inner.Encrypt(masks[f]); had != nil {
			encrypted[f] = s.maskKey.Inner.Add(encrypted[f], had[f])
		}
	}
	copy(fields, Rand(s.key, item, masks).fields())
}

func (s *Session) dedup(items []Item, eliminate bool) []Item {
	if s.shareMaskKey(); s.Err() != nil {
		return items
	}
	n, width, pi := len(items), len(items[0].EHL)+stateFields, permutation(len(items))
	var pairs [][2]int // the upper triangle of the paper's matrix B
	for i := range n {
		for j := range i {
			pairs = append(pairs, [2]int{j, i})
		}
	}
	b, there := make([]paillier.Ciphertext, len(pairs)), newParcel(n, width)
	s.each(S1, len(pairs), func(i int) { b[i] = ehl.Minus(s.key, items[pi[pairs[i][0]]].EHL, items[pi[pairs[i][1]]].EHL) })
	s.each(S1, n, func(i int) { s.mask(there, i, items[pi[i]], nil, s.key.N()) })
	send(s, S1, s.key.Inner, b)
	send(s, S1, s.key.Inner, there.fields)
	send(s, S1, s.maskKey.Inner, there.masks)

	same, duplicate, kept := make([]bool, len(pairs)), make([]bool, n), []int(nil)
	s.each(S2, len(pairs), func(i int) { same[i] = s.secret.Decrypt(b[i]).Sign() == 0 })
	s.once(S2, func() {
		for i, pair := range pairs {
			duplicate[pair[0]] = duplicate[pair[0]] || same[i]
		}
		kept = slices.DeleteFunc(permutation(n), func(i int) bool { return eliminate && duplicate[i] })
	})
	if eliminate {
		n = s.passCount(len(kept), n)
	}
	back := newParcel(n, width)
	s.each(S2, n, func(i int) {
		fields, masks := there.at(kept[i])
		if duplicate[kept[i]] {
			fields, masks = s.dummy(width), nil
		}
		s.mask(back, i, itemOf(fields), masks, new(big.Int).Lsh(s.key.N(), maskSlack))
	})
	send(s, S2, s.key.Inner, back.fields)
	send(s, S2, s.maskKey.Inner, back.masks)

	s.each(S1, len(back.fields), func(f int) {
		mask := s.maskSecret.Decrypt(back.masks[f])
		back.fields[f] = s.key.Inner.AddPlain(back.fields[f], mask.Neg(mask))
	})
	distinct := make([]Item, n)
	for i := range distinct {
		fields, _ := back.at(i)
		distinct[i] = itemOf(fields)
	}
	return distinct
}

func (s *Session) dummy(width int) []paillier.Ciphertext {
	fields := slices.Repeat([]paillier.Ciphertext{s.key.Inner.Constant(big.NewInt(-1))}, width)
	for f := range width - stateFields {
		fields[f] = s.key.Inner.Constant(paillier.Random(s.key.N()))
	}
	return fields
}

// passCount tells S1 a count of S2's, from 1 to limit.
func (s *Session) passCount(count, limit int) int {
	message := binary.BigEndian.AppendUint32(nil, uint32(count))
	s.p.Pass(S2, message)
	if count = int(binary.BigEndian.Uint32(message)); count < 1 || count > limit {
		s.p.Fail(codec.ErrMalformed)
		return limit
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
		if s.maskSecret, err = paillier.GenerateKey(ctx, bits); err == nil {
			s.maskKey = &s.maskSecret.PublicKey
			message = codec.Append(nil, s.maskKey)
		}
		return err
	})
	s.p.Pass(S1, message)
	if s.p.Role() == S2 {
		s.maskKey = new(paillier.PublicKey)
		s.p.Fail(codec.Decode(message, s.maskKey))
	}
}
