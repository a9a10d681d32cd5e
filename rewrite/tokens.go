package rewrite

import (
	"bytes"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"math/big"
	"slices"

	"blindrank/internal/query"
	"blindrank/internal/seal"
	"blindrank/internal/token"
	"blindrank/internal/vault"
)

// minK is the least k′. Rounding k up keeps LIMIT 1 and then LIMIT 2 from
// spelling out an order to S1.
const (
	minK = 16
	maxK = 1 << 30
)

var errTooWide = errors.New("may span more than 64 bits")

// Tokens returns each server's token for a ranking over a snapshot.
func Tokens(r *query.Ranking, s *vault.Snapshot, keys *seal.Keys) (forS1, forS2 *token.Token, err error) {
	if r.Rows > maxK {
		return nil, nil, fmt.Errorf("the LIMIT is over %d", maxK)
	}
	forS1 = &token.Token{Table: s.ID, Runs: s.Runs, K: seal.Padded(int(r.Rows), minK)}
	for i, sortKey := range r.Keys {
		key, err := tokenKey(sortKey, s, keys)
		if err != nil {
			return nil, nil, fmt.Errorf("sort key %d %w", i+1, err)
		}
		forS1.Keys = append(forS1.Keys, key)
	}
	// An offset would give away the columns' minima, so each server gets a share.
	forS2 = new(*forS1)
	forS2.Keys = slices.Clone(forS1.Keys)
	for i := range forS1.Keys {
		var mask [8]byte
		rand.Read(mask[:])
		forS2.Keys[i].Offset = binary.BigEndian.Uint64(mask[:])
		forS1.Keys[i].Offset -= forS2.Keys[i].Offset
	}
	return forS1, forS2, nil
}

// tokenKey shifts a sum's least possible value to zero, and gives it the width
// of its greatest.
func tokenKey(sortKey query.SortKey, s *vault.Snapshot, keys *seal.Keys) (key token.Key, err error) {
	least, span := new(big.Int), new(big.Int)
	for _, term := range sortKey.Terms {
		if !term.Weight.IsInt64() {
			return key, errTooWide
		}
		key.Terms = append(key.Terms, token.Term{
			Column:   keys.ColumnID(s.Table.Number, term.Column.Number),
			Weight:   term.Weight.Int64(),
			Nullable: !term.Column.NotNull,
		})
		key.NullsFirst = key.NullsFirst || sortKey.NullsFirst && !term.Column.NotNull
		if r := s.Ranges[term.Column.Number]; r.Min <= r.Max {
			low, high := big.NewInt(r.Min), big.NewInt(r.Max)
			if low.Mul(low, term.Weight).Cmp(high.Mul(high, term.Weight)) > 0 {
				low, high = high, low
			}
			least.Add(least, low)
			span.Add(span, high.Sub(high, low))
		}
	}
	if span.BitLen() > 64 {
		return key, errTooWide
	}
	key.Width = (max(span.BitLen(), 1) + 7) / 8 * 8
	key.Offset = -least.And(least, new(big.Int).SetUint64(math.MaxUint64)).Uint64()
	slices.SortFunc(key.Terms, func(a, b token.Term) int { return bytes.Compare(a.Column[:], b.Column[:]) })
	return key, nil
}
