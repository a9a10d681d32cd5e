// Package rational is exact arithmetic that reads as formulas do. Its functions never
// change their arguments, so values can be shared.
package rational

import "math/big"

// Zero and One must not be changed.
var Zero, One = new(big.Rat), big.NewRat(1, 1)

func Add(a, b *big.Rat) *big.Rat  { return new(big.Rat).Add(a, b) }
func Sub(a, b *big.Rat) *big.Rat  { return new(big.Rat).Sub(a, b) }
func Mul(a, b *big.Rat) *big.Rat  { return new(big.Rat).Mul(a, b) }
func Quo(a, b *big.Rat) *big.Rat  { return new(big.Rat).Quo(a, b) }
func Abs(a *big.Rat) *big.Rat     { return new(big.Rat).Abs(a) }
func Neg(a *big.Rat) *big.Rat     { return new(big.Rat).Neg(a) }
func FromInt(n *big.Int) *big.Rat { return new(big.Rat).SetInt(n) }

func Larger(a, b *big.Rat) *big.Rat {
	if a.Cmp(b) > 0 {
		return a
	}
	return b
}

func Smaller(a, b *big.Rat) *big.Rat { return Neg(Larger(Neg(a), Neg(b))) }

func Floor(a *big.Rat) *big.Rat { return FromInt(new(big.Int).Div(a.Num(), a.Denom())) }
func Ceil(a *big.Rat) *big.Rat  { return Neg(Floor(Neg(a))) }
func Round(a *big.Rat) *big.Rat { return Floor(Add(a, big.NewRat(1, 2))) }

// BitsAbove returns an n for which |a| < 2^n, at most one above the least.
func BitsAbove(a *big.Rat) int { return a.Num().BitLen() - a.Denom().BitLen() + 1 }

// GCD returns the greatest number of which both are whole multiples.
func GCD(a, b *big.Rat) *big.Rat {
	top := new(big.Int).GCD(nil, nil, new(big.Int).Mul(a.Num(), b.Denom()), new(big.Int).Mul(b.Num(), a.Denom()))
	return new(big.Rat).SetFrac(top, new(big.Int).Mul(a.Denom(), b.Denom()))
}

// Odd strips a positive integer of its factors of two.
func Odd(n *big.Int) *big.Int { return new(big.Int).Rsh(n, n.TrailingZeroBits()) }

// Wrap returns a whole number modulo 2^64.
func Wrap(a *big.Rat) uint64 {
	return new(big.Int).And(a.Num(), new(big.Int).SetUint64(1<<64-1)).Uint64()
}
