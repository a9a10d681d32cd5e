package paillier

import (
	"crypto/rand"
	"math/big"
	"sync"

	"blindrank/internal/platform/codec"
)

// slackBits is how much longer a random exponent is than its base's order.
const slackBits = 64

// A Ciphertext is a Paillier ciphertext, modulo N².
type Ciphertext struct{ v *big.Int }

// A Layered is a Damgård–Jurik ciphertext, modulo N³.
type Layered struct{ v *big.Int }

// Plaintext returns c as a plaintext of the outer layer.
func (c Ciphertext) Plaintext() *big.Int { return new(big.Int).Set(c.v) }

// Layer is either kind of ciphertext.
type Layer interface{ Ciphertext | Layered }

// A Scheme is one layer of a key. Plaintexts are taken modulo N^s, so they may
// be negative. Only Encrypt and Rerandomize add randomness: any other result
// shows how it was made, and must be rerandomised before it is sent.
type Scheme[C Layer] struct {
	n             *big.Int
	plain, cipher ring
	noise         func() *big.Int // a fresh encryption of 0
	crt           *crt            // nil in a public key
}

func power(x *big.Int, s int) *big.Int { return new(big.Int).Exp(x, big.NewInt(int64(s)), nil) }

func newScheme[C Layer](s int, n, h *big.Int, factors []*big.Int) *Scheme[C] {
	scheme := &Scheme[C]{n: n, plain: newRing(power(n, s)), cipher: newRing(power(n, s+1))}
	if factors != nil {
		scheme.crt = newCRT(s, n, h, factors[0], factors[1])
		scheme.noise = scheme.crt.noise
		return scheme
	}
	base := fixedBase(scheme.cipher, h, scheme.plain.m, n)
	scheme.noise = func() *big.Int { return base(randomDigits(n)) }
	return scheme
}

// fixedBase tabulates h^e, which has an order under limit, when first used.
func fixedBase(r ring, h, e, limit *big.Int) table {
	once := sync.OnceValue(func() table { return r.table(r.exp(r.reduce(h), e.Bytes()), digitsFor(limit)) })
	return func(digits []byte) *big.Int { return once()(digits) }
}

func digitsFor(limit *big.Int) int { return (limit.BitLen() + slackBits + windowBits - 1) / windowBits }

func randomDigits(limit *big.Int) []byte {
	digits := make([]byte, digitsFor(limit))
	rand.Read(digits)
	return digits
}

func value[C Layer](c C) *big.Int { return Ciphertext(c).v }

func wrap[C Layer](v *big.Int) C { return C(Ciphertext{v}) }

// Constant encrypts m with no randomness: (1+N)^m = 1 + mN + C(m,2)·N² mod N³.
func (s *Scheme[C]) Constant(m *big.Int) C {
	m = s.plain.reduce(m)
	v := new(big.Int).Sub(m, one)
	v.Rsh(v.Mul(v, m), 1)
	v.Add(v.Mul(v, s.n), m)
	v.Add(v.Mul(v, s.n), one)
	return wrap[C](s.cipher.reduce(v))
}

// Encrypt returns a fresh encryption of m.
func (s *Scheme[C]) Encrypt(m *big.Int) C { return s.Rerandomize(s.Constant(m)) }

// Rerandomize returns a fresh encryption of c's plaintext.
func (s *Scheme[C]) Rerandomize(c C) C { return wrap[C](s.cipher.mul(value(c), s.noise())) }

// Add encrypts the sum of two plaintexts.
func (s *Scheme[C]) Add(a, b C) C { return wrap[C](s.cipher.mul(value(a), value(b))) }

// AddPlain adds m to c's plaintext.
func (s *Scheme[C]) AddPlain(c C, m *big.Int) C { return s.Add(c, s.Constant(m)) }

// Sub encrypts the difference of two plaintexts.
func (s *Scheme[C]) Sub(a, b C) C {
	inverse := new(big.Int) // stays 0 for a multiple of p or q, which no key makes
	inverse.ModInverse(value(b), s.cipher.m)
	return s.Add(a, wrap[C](inverse))
}

// Scale multiplies c's plaintext by a secret factor.
func (s *Scheme[C]) Scale(c C, factor *big.Int) C {
	return wrap[C](s.cipher.exp(value(c), s.plain.reduce(factor).FillBytes(make([]byte, s.plain.size()))))
}

// Shift multiplies c's plaintext by 2^bits, which is public.
func (s *Scheme[C]) Shift(c C, bits int) C {
	v := value(c)
	for range bits {
		v = s.cipher.mul(v, v)
	}
	return wrap[C](v)
}

// Size returns the bytes in an encoded ciphertext.
func (s *Scheme[C]) Size() int { return s.cipher.size() }

// Encode appends ciphertexts to dst, each in Size bytes.
func (s *Scheme[C]) Encode(dst []byte, cs ...C) []byte {
	for _, c := range cs {
		dst = append(dst, value(c).FillBytes(make([]byte, s.Size()))...)
	}
	return dst
}

// Decode fills cs from all of data.
func (s *Scheme[C]) Decode(cs []C, data []byte) error {
	if len(data) != len(cs)*s.Size() {
		return codec.ErrMalformed
	}
	for i := range cs {
		v := new(big.Int).SetBytes(data[i*s.Size():][:s.Size()])
		if v.Sign() == 0 || v.Cmp(s.cipher.m) >= 0 {
			return codec.ErrMalformed
		}
		cs[i] = wrap[C](v)
	}
	return nil
}

func (s *Scheme[C]) decrypt(c *big.Int) *big.Int { return s.crt.decrypt(c) }
