package plan

import "math/big"

// These never change their arguments, so values can be shared.

var zero, one = new(big.Rat), big.NewRat(1, 1)

func add(a, b *big.Rat) *big.Rat { return new(big.Rat).Add(a, b) }
func sub(a, b *big.Rat) *big.Rat { return new(big.Rat).Sub(a, b) }
func mul(a, b *big.Rat) *big.Rat { return new(big.Rat).Mul(a, b) }
func quo(a, b *big.Rat) *big.Rat { return new(big.Rat).Quo(a, b) }
func abs(a *big.Rat) *big.Rat    { return new(big.Rat).Abs(a) }
func neg(a *big.Rat) *big.Rat    { return new(big.Rat).Neg(a) }
func rat(n *big.Int) *big.Rat    { return new(big.Rat).SetInt(n) }

func larger(a, b *big.Rat) *big.Rat {
	if a.Cmp(b) > 0 {
		return a
	}
	return b
}

func smaller(a, b *big.Rat) *big.Rat { return neg(larger(neg(a), neg(b))) }

func floor(a *big.Rat) *big.Rat { return rat(new(big.Int).Div(a.Num(), a.Denom())) }
func ceil(a *big.Rat) *big.Rat  { return neg(floor(neg(a))) }
func round(a *big.Rat) *big.Rat { return floor(add(a, big.NewRat(1, 2))) }

// bitsAbove returns an n for which |a| < 2^n, at most one above the least.
func bitsAbove(a *big.Rat) int { return a.Num().BitLen() - a.Denom().BitLen() + 1 }

// gcd returns the greatest number of which both are whole multiples.
func gcd(a, b *big.Rat) *big.Rat {
	top := new(big.Int).GCD(nil, nil, new(big.Int).Mul(a.Num(), b.Denom()), new(big.Int).Mul(b.Num(), a.Denom()))
	return new(big.Rat).SetFrac(top, new(big.Int).Mul(a.Denom(), b.Denom()))
}

// odd strips a positive integer of its factors of two.
func odd(n *big.Int) *big.Int { return new(big.Int).Rsh(n, n.TrailingZeroBits()) }

// wrap returns a whole number modulo 2^64.
func wrap(a *big.Rat) uint64 {
	return new(big.Int).And(a.Num(), new(big.Int).SetUint64(1<<64-1)).Uint64()
}
