package score

import (
	"math/big"
	"slices"

	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/cell"
	"blindrank/internal/trusted/rational"
	"blindrank/internal/trusted/ruler"
	"blindrank/internal/trusted/schema"
)

// A Piece is Weight times a function of one or two linear operands.
type Piece struct {
	Form     token.Form
	Weight   *big.Rat
	Operands []ruler.Linear
	// Drift bounds how far PostgreSQL's value of an operand is from the exact one.
	Drift *big.Rat
	// Rising and Falling are the signs that it came with, as for a ruler's term.
	Rising, Falling bool
}

// Pieces are added up.
type Pieces []Piece

// Times returns the pieces, multiplied.
func (all Pieces) Times(factor *big.Rat) Pieces {
	all = slices.Clone(all)
	for i := range all {
		p := &all[i]
		p.Weight = mul(p.Weight, factor)
		p.Rising, p.Falling = ruler.SignsTimes(factor, p.Rising, p.Falling)
	}
	return all
}

// degrees returns a piece's operands, a square's twice.
func (p *Piece) degrees() []ruler.Linear {
	if p.Form == token.Square {
		return []ruler.Linear{p.Operands[0], p.Operands[0]}
	}
	return p.Operands
}

// Magnitude bounds the finite exact values of the sum.
func (all Pieces) Magnitude() *big.Rat {
	total := zero
	for _, p := range all {
		product := abs(p.Weight)
		for _, operand := range p.degrees() {
			product = mul(product, operand.Magnitude())
		}
		total = add(total, product)
	}
	return total
}

// Grain returns a number that divides each of those, or nil.
func (all Pieces) Grain() *big.Rat {
	grain := zero
	for _, p := range all {
		product := p.Weight
		for _, operand := range p.degrees() {
			step := operand.Grain()
			if step == nil {
				return nil
			}
			product = mul(product, step)
		}
		grain = rational.GCD(grain, product)
	}
	return grain
}

// Unbounded reports whether any operand is.
func (all Pieces) Unbounded() bool {
	return slices.ContainsFunc(all, func(p Piece) bool { return slices.ContainsFunc(p.Operands, ruler.Linear.Unbounded) })
}

// Exact returns the sum's exact value in a row; nil is NULL.
func (all Pieces) Exact(row schema.Row) *cell.Number {
	total := cell.Exactly(zero)
	for _, p := range all {
		product := cell.Exactly(one)
		for _, operand := range p.degrees() {
			factor := operand.Exact(row)
			if factor == nil {
				return nil
			}
			product = product.Times(*factor)
		}
		if p.Form == token.Absolute && product.Cmp(cell.Exactly(zero)) < 0 {
			product = product.Times(cell.Exactly(neg(one)))
		}
		total = total.Plus(ruler.Weigh(product, p.Weight, p.Rising, p.Falling))
	}
	return &total
}

// InDoubt reports whether a row is of the class Doubtful.
func (all Pieces) InDoubt(row schema.Row) (doubtful bool) {
	for _, p := range all {
		finite := 0
		for _, operand := range p.Operands {
			n := operand.Exact(row)
			if n == nil || n.Class == cell.NaN { // which settles the sum
				return false
			}
			if n.Class == cell.Finite {
				finite++
			}
		}
		doubtful = doubtful || p.Form == token.Product && finite == 1
	}
	return doubtful
}

// IsDistance reports whether all are squares and absolute values, with weights of one sign.
// A small sum then has small operands.
func (all Pieces) IsDistance() bool {
	return !slices.ContainsFunc(all, func(p Piece) bool {
		signed := p.Form == token.Plain || p.Form == token.Product && !p.Operands[0].Equal(p.Operands[1])
		return signed || p.Weight.Sign()*all[0].Weight.Sign() <= 0
	})
}

// NearError bounds what the operands' drift and slack together do to a distance, in the
// rows where it is no greater than some limit.
func (all Pieces) NearError(limit *big.Rat) *big.Rat {
	total := zero
	for _, p := range all {
		size := quo(limit, abs(p.Weight))
		if p.Form != token.Absolute {
			scale := twoTo(max(0, 16-rational.BitsAbove(size)/2)) // so that a whole root is a close one
			size = quo(rootAbove(mul(size, mul(scale, scale))), scale)
		}
		monic, lead := p.Operands[0].Monic()
		own := add(p.Drift, mul(abs(lead), ruler.ForFactor(monic).Slack))
		total = add(total, mul(abs(p.Weight), Error(p.Form, []*big.Rat{size}, []*big.Rat{own})))
	}
	return total
}
