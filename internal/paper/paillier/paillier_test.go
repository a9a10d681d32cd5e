package paillier

import (
	"context"
	"errors"
	"fmt"
	"math/big"
	"testing"

	"blindrank/internal/platform/codec"
)

func newKey(t testing.TB, bits int) *PrivateKey {
	t.Helper()
	k, err := GenerateKey(t.Context(), bits)
	if err != nil || k.Bits() != bits {
		t.Fatalf("no key of %d bits: %v", bits, err)
	}
	return k
}

// textbook decrypts as Paillier's paper does: L(c^φ mod N²) / φ mod N.
func textbook(k *PrivateKey, c Ciphertext) *big.Int {
	phi := new(big.Int).Mul(new(big.Int).Sub(k.p, one), new(big.Int).Sub(k.q, one))
	u := new(big.Int).Exp(c.v, phi, power(k.n, 2))
	u.Quo(u.Sub(u, one), k.n)
	return u.Mod(u.Mul(u, phi.ModInverse(phi, k.n)), k.n)
}

func TestHomomorphisms(t *testing.T) {
	sizes := []int{128, 320, 2048}
	if testing.Short() {
		sizes = sizes[:2]
	}
	for _, bits := range sizes {
		k := newKey(t, bits)
		public := k.Public()
		in, out := public.Inner, public.Outer
		x, y := Random(k.n), Random(k.n)
		a, b := in.Encrypt(x), k.Inner.Encrypt(y)
		for name, c := range map[string]struct {
			got  Ciphertext
			want *big.Int
		}{
			"zero":        {in.Encrypt(new(big.Int)), new(big.Int)},
			"minus one":   {k.Inner.Encrypt(big.NewInt(-1)), big.NewInt(-1)},
			"Add":         {in.Add(a, b), new(big.Int).Add(x, y)},
			"Sub":         {in.Sub(a, b), new(big.Int).Sub(x, y)},
			"Scale":       {in.Scale(a, y), new(big.Int).Mul(x, y)},
			"Shift":       {in.Shift(a, 7), new(big.Int).Lsh(x, 7)},
			"Rerandomize": {in.Rerandomize(b), y},
			"Peel":        {k.Peel(k.Outer.Encrypt(a.Plaintext())), x},
			"Lower":       {public.Lower(out.Encrypt(x)), x},
			"nested":      {k.Peel(out.Scale(out.Encrypt(a.Plaintext()), b.Plaintext())), new(big.Int).Add(x, y)},
		} {
			want := new(big.Int).Mod(c.want, k.n)
			if k.Decrypt(c.got).Cmp(want) != 0 || textbook(k, c.got).Cmp(want) != 0 {
				t.Errorf("%d bits: %s is wrong", bits, name)
			}
		}
	}
}

// Stored secjoin indexes can be joined with new ones only while this holds.
func TestDeriveKeyIsStable(t *testing.T) {
	for seed, same := range map[byte]bool{1: true, 2: false} {
		k, err := DeriveKey(t.Context(), 128, [32]byte{seed})
		if err != nil {
			t.Fatal(err)
		}
		if got := fmt.Sprintf("%x %x", k.n, k.h); (got == "af967181ef071fe375af8588ec95a999 8a7f3cc59b3957d56da47a1544795dc4") != same {
			t.Errorf("seed %d gave N and h of %s", seed, got)
		}
	}
}

func TestPowersMatchMathBig(t *testing.T) {
	// Sizes at both edges of every count of vectors, and past the last.
	most := 25
	if testing.Short() {
		most = 10 // N² at 2048 bits
	}
	for vectors := 1; vectors <= most; vectors++ {
		for _, bits := range []int{416*vectors - 2, 416*vectors - 1} {
			full := new(big.Int).Lsh(one, uint(bits))
			random := Random(full)
			for _, m := range []*big.Int{new(big.Int).Sub(full, one), random.SetBit(random, 0, 1).SetBit(random, bits-1, 1)} {
				checkPowers(t, m, newPortable(m))
				checkPowers(t, m, fastest(m))
			}
		}
	}
}

func checkPowers(t *testing.T, m *big.Int, p powers) {
	t.Helper()
	digits, e := randomDigits(one)[:3], new(big.Int)
	for i, d := range digits {
		e.Add(e, new(big.Int).Lsh(big.NewInt(int64(d%windowSize)), uint(i*windowBits)))
	}
	for _, x := range []*big.Int{new(big.Int), new(big.Int).Sub(m, one), Random(m)} {
		want := new(big.Int).Exp(x, e, m)
		if p.exp(x, e.FillBytes(make([]byte, 3))).Cmp(want) != 0 || p.table(x, len(digits))(digits).Cmp(want) != 0 {
			t.Fatalf("%T is wrong at %d bits", p, m.BitLen())
		}
	}
}

// A Jacobi symbol of −1 would survive rerandomisation, and give a ciphertext away.
func TestNoiseIsFreshAndInOneGroup(t *testing.T) {
	k := newKey(t, 128)
	seen := map[string]bool{}
	for _, noise := range []func() *big.Int{k.Inner.noise, k.Outer.noise, k.Public().Inner.noise, k.Public().Outer.noise} {
		for range 50 {
			r := noise()
			if big.Jacobi(r, k.n) != 1 || seen[r.String()] {
				t.Fatal("randomness repeats, or lies outside the base's group")
			}
			seen[r.String()] = true
		}
	}
}

func TestEncodings(t *testing.T) {
	k := newKey(t, 256)
	var public PublicKey
	var private PrivateKey
	encoded := codec.Append(nil, k.Public())
	if err := errors.Join(codec.Decode(encoded, &public), codec.Decode(codec.Append(nil, k), &private)); err != nil {
		t.Fatal(err)
	}
	if len(encoded) != PublicKeySize(256) || public.Inner.crt != nil {
		t.Error("the public key has the wrong size, or holds the factors")
	}
	got := make([]Ciphertext, 1)
	if err := k.Inner.Decode(got, public.Inner.Encode(nil, public.Inner.Encrypt(big.NewInt(42)))); err != nil || private.Decrypt(got[0]).Int64() != 42 {
		t.Errorf("a ciphertext did not survive encoding: %v", err)
	}
	damaged := codec.Append(nil, k)
	damaged[len(damaged)-1] ^= 2
	for i, err := range []error{
		codec.Decode(damaged, new(PrivateKey)), codec.Decode(nil, new(PrivateKey)), codec.Decode(encoded[:20], new(PublicKey)),
		k.Inner.Decode(got, make([]byte, k.Inner.Size())), k.Inner.Decode(got, nil),
	} {
		if err == nil {
			t.Errorf("bad input %d was accepted", i)
		}
	}
	if text := fmt.Sprintf("%v %+v", k, *k); text != "[secret] [secret]" {
		t.Error("a private key prints")
	}
}

func TestGenerateKeyStops(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := GenerateKey(ctx, 3072); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

func BenchmarkOperations(b *testing.B) {
	k := newKey(b, 2048)
	public, m := k.Public(), Random(k.n)
	c, layered := public.Inner.Encrypt(m), public.Outer.Encrypt(m)
	for name, operation := range map[string]func(){
		"Encrypt":      func() { public.Inner.Encrypt(m) },
		"EncryptCRT":   func() { k.Inner.Encrypt(m) },
		"Decrypt":      func() { k.Decrypt(c) },
		"Scale":        func() { public.Inner.Scale(c, m) },
		"OuterEncrypt": func() { public.Outer.Encrypt(m) },
		"OuterScale":   func() { public.Outer.Scale(layered, c.v) },
		"Peel":         func() { k.Peel(layered) },
	} {
		b.Run(name, func(b *testing.B) {
			operation()
			for b.Loop() {
				operation()
			}
		})
	}
}
