package token

import "blindrank/internal/platform/codec"

// A Piece is Weight times a function of one or two factors. It is the part of a
// Sum that takes messages.
type Piece struct {
	Form    Form
	Weight  int64
	Factors []Factor
}

// A Form is the function that a Piece is of its factors.
type Form uint8

// Only a Product has two factors.
const (
	Plain    Form = iota // x
	Absolute             // |x|
	Square               // x²
	Product              // x·y
)

// Factors returns how many factors a form takes.
func (f Form) Factors() int {
	if f == Product {
		return 2
	}
	return 1
}

// A Factor is its Sum / 2^Drop, rounded either way. Unlike other sums it has a sign.
// With k = Width − Drop, its magnitude is under 2^(k−2).
//
// Its NULLs and infinities count as those of the sum that has the piece.
type Factor struct {
	Sum
	Drop int
}

// MinFactorBits is the least Width − Drop: a digit, a sign and a spare bit.
const MinFactorBits = 3

func (p *Piece) code(c *codec.Codec) {
	codec.Byte(c, &p.Form)
	c.Int64(&p.Weight)
	codec.List(c, &p.Factors, func(f *Factor, c *codec.Codec) {
		f.code(c)
		c.Int(&f.Drop)
		c.Require(f.Width-f.Drop >= MinFactorBits)
	})
	c.Require(p.Form <= Product && len(p.Factors) == p.Form.Factors())
}

// factors returns the sums under a sum's pieces.
func (s *Sum) factors() (sums []*Sum) {
	for _, piece := range s.Pieces {
		for i := range piece.Factors {
			sums = append(sums, &piece.Factors[i].Sum)
		}
	}
	return sums
}

// Addends returns a sum's terms, and then those of its factors.
func (s *Sum) Addends() []Addend {
	addends := s.Terms[:len(s.Terms):len(s.Terms)]
	for _, factor := range s.factors() {
		addends = append(addends, factor.Terms...)
	}
	return addends
}
