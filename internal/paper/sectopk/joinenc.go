package sectopk

import (
	"context"
	"crypto/hkdf"
	"crypto/sha256"
	"fmt"

	"blindrank/internal/paper/ehl"
	"blindrank/internal/paper/paillier"
)

// EncForJoins is the paper's Enc(R₁, R₂), one relation at a time. Each attribute
// is one list, in the order of the rows, of ⟨EHL(x), Enc(x)⟩.
//
// Relations can be joined only under one Paillier key and one EHL key, so both
// are derived from the owner's secret seed. Each key size has its own pair: to
// factor a short modulus opens nothing under a long one.
func EncForJoins(ctx context.Context, r *Relation, options Options, seed [32]byte, store Store) (*Secret, error) {
	keyBits, err := options.Check()
	if err != nil {
		return nil, err
	}
	seeds, err := hkdf.Expand(sha256.New, seed[:], fmt.Sprintf("blindrank/v1/secjoin-keys/%d", keyBits), 64)
	if err != nil {
		return nil, err
	}
	key, err := paillier.DeriveKey(ctx, keyBits, [32]byte(seeds[:32]))
	if err != nil {
		return nil, err
	}
	return r.encrypt(ctx, key, ehl.ValueShape(options.EHL), store, func(a *Attribute, entries []plainEntry) ([][]plainEntry, error) {
		keys := a.Keys
		if keys == nil {
			keys = a.Values
		}
		hashes, err := ehl.ValueHashes(ctx, [32]byte(seeds[32:]), options.EHL, keys)
		for i, hash := range hashes {
			entries[i][hashField] = uint64(hash)
		}
		return [][]plainEntry{entries}, err
	})
}
