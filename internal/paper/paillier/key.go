// Package paillier is Paillier encryption (EUROCRYPT 1999) and its extension to
// s = 2 by Damgård and Jurik (PKC 2001), whose plaintexts are large enough to
// be Paillier ciphertexts under the same key.
//
// A ciphertext of layer s is (1+N)^m · (h^(N^s))^a mod N^(s+1), with the fixed
// base h of Damgård, Jurik and Nielsen (Int. J. Inf. Secur. 9, 2010, §4). Their
// exponent a is half as long as N. Here it is longer than N, so that the
// randomness is statistically uniform in the group that h generates: the holder
// of the secret key can read it, and must not learn where a ciphertext came from.
//
// Exponentiations by secrets and look-ups in the fixed-base tables take
// constant time, with filippo.io/bigmod or, where there is AVX-512 IFMA, with a
// kernel tested against it. Key generation, and the few products and divisions
// around each exponentiation, use math/big, which does not.
//
// Keys are safe for concurrent use, and ciphertexts are immutable.
package paillier

import (
	"context"
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"math/big"

	"blindrank/internal/platform/codec"
)

// Sizes of the modulus that can be worked with. Under 2048 bits none is secure.
const (
	MinBits = 128
	MaxBits = 4096
)

var one = big.NewInt(1)

// A PublicKey encrypts, and computes on ciphertexts.
type PublicKey struct {
	n, h  *big.Int
	Inner *Scheme[Ciphertext] // Paillier: the paper's Enc
	Outer *Scheme[Layered]    // Damgård–Jurik: the paper's E²
}

// A PrivateKey also decrypts, and encrypts faster, by the Chinese remainder
// theorem. It prints as a placeholder.
type PrivateKey struct {
	PublicKey
	p, q *big.Int
}

// Format implements fmt.Formatter, to keep the key out of logs and errors.
func (PrivateKey) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, "[secret]") }

func validBits(bits int) bool { return bits >= MinBits && bits <= MaxBits && bits%64 == 0 }

// GenerateKey returns a key whose modulus has exactly the given number of bits,
// a multiple of 64.
func GenerateKey(ctx context.Context, bits int) (*PrivateKey, error) {
	var seed [32]byte
	rand.Read(seed[:])
	return DeriveKey(ctx, bits, seed)
}

// DeriveKey is GenerateKey with its coins drawn from AES-256-CTR under a secret
// seed, so one seed always gives one key. A seed must serve one size alone.
func DeriveKey(ctx context.Context, bits int, seed [32]byte) (*PrivateKey, error) {
	if !validBits(bits) {
		return nil, errors.New("paillier: unsupported modulus size")
	}
	block, err := aes.NewCipher(seed[:])
	if err != nil {
		return nil, err
	}
	coins := cipher.NewCTR(block, make([]byte, aes.BlockSize))
	k := new(PrivateKey)
	// With p ≡ q ≡ 3 mod 4 and gcd(p−1, q−1) = 2, the numbers of Jacobi symbol 1
	// form a cyclic group, and −x² is one of them.
	for k.q == nil {
		if ctx.Err() != nil {
			return nil, context.Cause(ctx)
		}
		c := candidate(coins, bits/2)
		switch {
		case k.p != nil && !coprime(new(big.Int).Rsh(k.p, 1), new(big.Int).Rsh(c, 1)):
		case !coprime(c, smallPrimes) || !c.ProbablyPrime(primalityRounds):
		case k.p == nil:
			k.p = c
		default:
			k.q = c
		}
	}
	k.n = new(big.Int).Mul(k.p, k.q)
	x := new(big.Int).SetBytes(toss(coins, bits+2*slackBits))
	k.h = x.Mod(x.Neg(x.Mul(x, x)), k.n)
	k.prepare(k.p, k.q)
	return k, nil
}

// primalityRounds of Miller–Rabin, before a Baillie–PSW test, are enough for
// random candidates of 1024 bits or more (FIPS 186-5, table B.1).
const primalityRounds = 5

// smallPrimes is a multiple of every prime under 1000.
var smallPrimes = new(big.Int).MulRange(501, 1000)

func coprime(a, b *big.Int) bool { return new(big.Int).GCD(nil, nil, a, b).Cmp(one) == 0 }

func toss(coins cipher.Stream, bits int) []byte {
	b := make([]byte, bits/8)
	coins.XORKeyStream(b, b)
	return b
}

// candidate has its two highest and two lowest bits set.
func candidate(coins cipher.Stream, bits int) *big.Int {
	b := toss(coins, bits)
	b[0] |= 0xc0
	b[len(b)-1] |= 3
	return new(big.Int).SetBytes(b)
}

// Random returns a uniform number in [0, limit).
func Random(limit *big.Int) *big.Int {
	r, err := rand.Int(rand.Reader, limit)
	if err != nil {
		panic(err) // crypto/rand never fails
	}
	return r
}

func (k *PublicKey) prepare(factors ...*big.Int) {
	k.Inner = newScheme[Ciphertext](1, k.n, k.h, factors)
	k.Outer = newScheme[Layered](2, k.n, k.h, factors)
}

// N returns the modulus, which the caller must not change.
func (k *PublicKey) N() *big.Int { return k.n }

// Bits returns the size of the modulus.
func (k *PublicKey) Bits() int { return k.n.BitLen() }

// Lower returns a Paillier encryption of c's plaintext modulo N. It is c modulo
// N², and so has c's randomness.
func (k *PublicKey) Lower(c Layered) Ciphertext { return Ciphertext{k.Inner.cipher.reduce(c.v)} }

// Public returns a key that holds no trace of the factors.
func (k *PrivateKey) Public() *PublicKey {
	public := &PublicKey{n: k.n, h: k.h}
	public.prepare()
	return public
}

// Decrypt returns c's plaintext, in [0, N).
func (k *PrivateKey) Decrypt(c Ciphertext) *big.Int { return k.Inner.decrypt(c.v) }

// Peel removes the outer layer.
func (k *PrivateKey) Peel(c Layered) Ciphertext { return Ciphertext{k.Outer.decrypt(c.v)} }

// PublicKeySize is the size of the encoding of a public key.
func PublicKeySize(bits int) int { return 2 * (4 + bits/8) }

// Code implements codec.Message.
func (k *PublicKey) Code(c *codec.Codec) {
	valid := k.code(c)
	if valid && k.Inner == nil {
		k.prepare()
	}
}

func (k *PublicKey) code(c *codec.Codec) (valid bool) {
	codeNumber(c, &k.n, 0)
	codeNumber(c, &k.h, k.Bits()/8)
	valid = validBits(k.Bits()) && k.n.Bit(0) == 1 && k.h.Cmp(k.n) < 0 && coprime(k.h, k.n)
	c.Require(valid)
	return valid
}

// Code implements codec.Message.
func (k *PrivateKey) Code(c *codec.Codec) {
	valid := k.code(c)
	codeNumber(c, &k.p, 0)
	codeNumber(c, &k.q, 0)
	valid = valid && k.p.BitLen() == k.q.BitLen() && new(big.Int).Mul(k.p, k.q).Cmp(k.n) == 0 && coprime(k.p, k.q)
	c.Require(valid)
	if valid && k.Inner == nil {
		k.prepare(k.p, k.q)
	}
}

// codeNumber writes a number, or reads one into nil. Zeros pad it to size bytes,
// and no further.
func codeNumber(c *codec.Codec, v **big.Int, size int) {
	var b []byte
	length := func() int { return max(size, ((*v).BitLen()+7)/8) }
	if *v != nil {
		b = (*v).FillBytes(make([]byte, length()))
	}
	c.Bytes(&b)
	if *v == nil {
		*v = new(big.Int).SetBytes(b)
	}
	c.Require(len(b) == length())
}
