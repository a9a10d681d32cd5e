package scan

import (
	"slices"

	"blindrank/internal/protocol/token"
	"blindrank/internal/twoparty/mpc"
	"blindrank/internal/twoparty/product"
)

// piecesAtOnce bounds the factors that are in memory together.
const piecesAtOnce = 8

// addPieces adds a sum's pieces to its shares, correctly in their low width bits, and
// their factors' flags to its own.
func (t *Table) addPieces(shares []uint64, all *termFlags, pieces []token.Piece, width int) error {
	for group := range slices.Chunk(pieces, piecesAtOnce) {
		var shared []product.Piece
		for _, piece := range group {
			own := product.Piece{Form: piece.Form, Weight: piece.Weight}
			for _, factor := range piece.Factors {
				column, err := t.factor(factor, all)
				if err != nil {
					return err
				}
				own.Factors = append(own.Factors, column)
			}
			shared = append(shared, own)
		}
		product.Add(t.p, shares, width, shared)
	}
	return nil
}

// factor returns shares of a factor. It drops their low bits as [page.Page.Accumulate] does.
func (t *Table) factor(f token.Factor, all *termFlags) (mpc.Column, error) {
	shares, flags, err := t.terms(f.Sum, f.Width)
	for flag, planes := range flags {
		all[flag] = append(all[flag], planes...)
	}
	var bias uint64
	if t.p.Role() == mpc.S2 {
		bias = 1<<f.Drop - 1
	}
	for i, share := range shares {
		shares[i] = (share + bias) >> f.Drop
	}
	return mpc.Column{Shares: shares, Width: f.Width - f.Drop}, err
}
