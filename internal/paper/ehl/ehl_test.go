package ehl

import (
	"math/big"
	"testing"

	"blindrank/internal/paper/paillier"
)

func TestMinusAndBlind(t *testing.T) {
	secret, err := paillier.GenerateKey(t.Context(), 256)
	if err != nil {
		t.Fatal(err)
	}
	key := secret.Public()
	for _, kind := range []Kind{Plus, Bits} {
		const n = 8
		shape := ShapeFor(kind, n)
		hashes, err := Hashes(t.Context(), kind, n)
		if err != nil {
			t.Fatal(err)
		}
		for i := range n {
			for j := range n {
				b := secret.Decrypt(Minus(key, Encrypt(key, shape, hashes[i]), Encrypt(key, shape, hashes[j])))
				if i == j && b.Sign() != 0 || i != j && b.BitLen() < 200 {
					t.Errorf("%v: %d ⊖ %d has %d bits", kind, i, j, b.BitLen())
				}
			}
		}
		x := Encrypt(key, shape, hashes[0])
		var alpha, inverse []*big.Int
		for range x {
			r := paillier.Random(key.N())
			alpha, inverse = append(alpha, r), append(inverse, new(big.Int).Neg(r))
		}
		blinded := Blind(key, alpha, x)
		if secret.Decrypt(Minus(key, x, blinded)).Sign() == 0 || secret.Decrypt(Minus(key, x, Blind(key, inverse, blinded))).Sign() != 0 {
			t.Errorf("%v: ⊙ does not hide the object, or −α does not restore it", kind)
		}
	}
}

func upTo(n int64) (values []int64) {
	for i := range n {
		values = append(values, i)
	}
	return values
}

func TestValueHashesDependOnTheKeyAndValueAlone(t *testing.T) {
	for _, kind := range []Kind{Plus, Bits} {
		hash := func(key byte, values ...int64) []Hash {
			hashes, err := ValueHashes(t.Context(), [32]byte{key}, kind, values)
			if err != nil {
				t.Fatal(err)
			}
			return hashes
		}
		if all := hash(1, upTo(5000)...); !distinct(all) || hash(1, 7)[0] != all[7] || hash(2, 7)[0] == all[7] {
			t.Errorf("%v: hashes collide, vary by table, or ignore the key", kind)
		}
	}
	if h := ValueShape(Bits).Length; collision(h, functions(h)) > 0x1p-60 {
		t.Errorf("two keys collide with a chance of %g", collision(h, functions(h)))
	}
}

func TestErratum9BitListGrowsWithRows(t *testing.T) {
	const n = 5000
	if distinct(draw(t.Context(), [32]byte{}, Shape{Length: 23, Width: 1}, 5, upTo(n))) {
		t.Error("the paper's H = 23, s = 5 should collide")
	}
	for _, kind := range []Kind{Plus, Bits} {
		for _, n := range []int{0, 1, 2, n} {
			if hashes, err := Hashes(t.Context(), kind, n); err != nil || len(hashes) != n || !distinct(hashes) {
				t.Errorf("%v: %d objects collide", kind, n)
			}
		}
	}
	if h := ShapeFor(Bits, 1<<30).Length; h < 60 || h >= MaxBits {
		t.Errorf("H = %d for 2^30 objects", h)
	}
}
