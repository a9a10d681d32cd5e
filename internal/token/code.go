package token

import "blindrank/internal/codec"

// Code implements codec.Message.
func (t *Token) Code(c *codec.Codec) {
	t.Table.Code(c)
	codec.List(c, &t.Runs, (*Run).Code)
	t.Filter.code(c)
	codec.List(c, &t.Keys, func(k *Key, c *codec.Codec) {
		k.code(c)
		c.Bool(&k.NullsFirst)
		c.Bool(&k.Ascending)
	})
	c.Int(&t.K)
	c.Uint64(&t.Pad)
}

// Code implements codec.Message.
func (r *Run) Code(c *codec.Codec) {
	r.ID.Code(c)
	c.Int(&r.Rows)
}

func (s *Sum) code(c *codec.Codec) {
	codec.List(c, &s.Terms, func(t *Addend, c *codec.Codec) {
		t.Page.ID.Code(c)
		c.Bool(&t.Page.Wide)
		c.Int64(&t.Weight)
		c.Int(&t.Shift)
		codec.Byte(c, &t.Nulls)
		c.Uint64(&t.Fill)
		c.Bool(&t.Rising)
		c.Bool(&t.Falling)
		c.Require(t.Shift <= 64 && t.Nulls <= Filled && (t.Page.Wide || t.Shift == 0 && !t.Rising && !t.Falling))
	})
	c.Uint64(&s.Offset)
	c.Int(&s.Width)
	c.Require(s.Width >= 8 && s.Width <= 64 && s.Width%8 == 0)
}

func (f *Filter) code(c *codec.Codec) {
	codec.List(c, &f.Sums, (*Sum).code)
	depth := 0
	codec.List(c, &f.Steps, func(s *Step, c *codec.Codec) {
		codec.Byte(c, &s.Op)
		c.Int(&s.Operand)
		c.Uint64(&s.Constant)
		for _, share := range []*bool{&s.Enable, &s.Flip, &s.Top} {
			c.Bool(share)
		}
		switch s.Op {
		case And, Or:
			c.Require(s.Operand >= 1 && s.Operand <= depth)
			depth -= s.Operand
		case Not:
			c.Require(depth >= 1)
			depth--
		case AtLeast, Equal, IsNull:
			c.Require(s.Operand < len(f.Sums))
		default:
			c.Require(s.Op == Constant)
		}
		depth++
	})
	c.Require(depth <= 1)
}
