package paillier

import (
	"bytes"
	"math/big"
	"slices"
	"testing"

	"blindrank/internal/platform/codec"
	"blindrank/internal/platform/codec/codectest"
)

func smallKey(f *testing.F) *PrivateKey {
	key, err := DeriveKey(f.Context(), MinBits, [32]byte{})
	if err != nil {
		f.Fatal(err)
	}
	return key
}

// FuzzKeys also computes with each key that decodes. Nothing checks that a
// private key's factors are prime, so it need only decrypt rightly if they are.
func FuzzKeys(f *testing.F) {
	seed := smallKey(f)
	public := codec.Append(nil, seed.Public())
	f.Add(public)
	f.Add(codec.Append(nil, seed))
	f.Add(slices.Concat([]byte{0, 0, 0, MinBits/8 + 1, 0}, public[4:])) // N has a leading zero
	f.Add(slices.Concat(public[:len(public)/2], []byte{0, 0, 0, 1, 2})) // h is short
	f.Fuzz(func(t *testing.T, data []byte) {
		m := big.NewInt(42)
		if key := new(PublicKey); codectest.Decode(t, data, key) {
			if len(data) != PublicKeySize(key.Bits()) {
				t.Errorf("a key of %d bits takes %d bytes", key.Bits(), len(data))
			}
			if err := key.Inner.Decode(make([]Ciphertext, 1), key.Inner.Encode(nil, key.Inner.Encrypt(m))); err != nil {
				t.Errorf("its own ciphertext: %v", err)
			}
		}
		if key := new(PrivateKey); codectest.Decode(t, data, key) {
			got := key.Decrypt(key.Peel(key.Outer.Encrypt(key.Inner.Encrypt(m).Plaintext())))
			if key.p.ProbablyPrime(0) && key.q.ProbablyPrime(0) && got.Cmp(m) != 0 {
				t.Errorf("%v decrypts to %v", m, got)
			}
		}
	})
}

// FuzzCiphertexts requires that all that decodes encodes to the same bytes and
// can be decrypted, and that every unit behaves as a ciphertext.
func FuzzCiphertexts(f *testing.F) {
	key := smallKey(f)
	for _, v := range []*big.Int{key.Inner.Encrypt(one).v, key.p, key.n, key.Inner.cipher.m, new(big.Int)} {
		f.Add(key.Inner.Encode(nil, Ciphertext{v}))
		f.Add(key.Outer.Encode(nil, Layered{v}))
	}
	f.Add(key.Outer.Encode(nil, key.Outer.Encrypt(one)))
	f.Fuzz(func(t *testing.T, data []byte) {
		checkCiphertext(t, key.Inner, data)
		checkCiphertext(t, key.Outer, data)
	})
}

func checkCiphertext[C Layer](t *testing.T, s *Scheme[C], data []byte) {
	cs := make([]C, 1)
	if s.Decode(cs, data) != nil {
		return
	}
	if again := s.Encode(nil, cs...); !bytes.Equal(again, data) {
		t.Fatalf("%x encodes to %x", data, again)
	}
	c := cs[0]
	m, next, zero := s.decrypt(value(c)), s.decrypt(value(s.Add(c, s.Encrypt(one)))), s.decrypt(value(s.Sub(c, c)))
	if m.Sign() < 0 || m.Cmp(s.plain.m) >= 0 {
		t.Fatalf("%x decrypts to %v", data, m)
	}
	if coprime(value(c), s.n) && (zero.Sign() != 0 || next.Cmp(s.plain.reduce(new(big.Int).Add(m, one))) != 0) {
		t.Fatalf("%x holds m = %v, but m + 1 = %v and m − m = %v", data, m, next, zero)
	}
}
