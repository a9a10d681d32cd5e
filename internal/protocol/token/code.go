package token

import (
	"blindrank/internal/platform/codec"
)

// Code implements codec.Message.
func (t *Token) Code(c *codec.Codec) {
	codec.Byte(c, &t.Operation)
	codec.List(c, &t.Tables, func(table *Table, c *codec.Codec) { table.code(c, t.Operation == Sample) })
	t.Filter.code(c)
	codec.List(c, &t.Keys, func(k *Key, c *codec.Codec) {
		k.code(c)
		c.Bool(&k.NullsFirst)
		c.Bool(&k.Ascending)
	})
	c.Int(&t.K)
	codec.List(c, &t.Report, (*Sum).code)
	c.Int(&t.Sketch.Cells)
	t.Sketch.Salt.Code(c)
	c.Fixed(t.Seed[:])
	c.Int(&t.MaxRows)
	c.Require(t.suitsOperation())
	root := t.Root()
	c.Require(root >= 0 && !t.Tables[root].Unique) // it has no parent to match
	for _, sum := range t.sums() {
		for _, term := range sum.Terms {
			c.Require(term.Table < len(t.Tables))
		}
	}
}

// suitsOperation reports whether a token has just the parts that its operation needs.
func (t *Token) suitsOperation() bool {
	if (t.K > 0) != (t.Operation == Top) || (t.Sketch.Cells > 0) != (t.Operation == Sieve) {
		return false
	}
	switch t.Operation {
	case Top, Count:
		return true
	case Sample, Sieve:
		return len(t.Tables) == 1 && len(t.Keys) == 0
	}
	return false
}

// Root returns the table that all others lead up to, or −1 if they are no tree.
func (t *Token) Root() int {
	root := -1
	for i := range t.Tables {
		for range t.Tables { // no path to a root is longer
			i = t.Tables[i].Parent
			if i >= len(t.Tables) {
				return -1
			}
		}
		if t.Tables[i].Parent != i || root >= 0 && root != i {
			return -1
		}
		root = i
	}
	return root
}

func (t *Token) filters() []*Filter {
	filters := []*Filter{&t.Filter}
	for i := range t.Tables {
		filters = append(filters, &t.Tables[i].Filter)
	}
	return filters
}

func (t *Token) sums() (sums []*Sum) {
	for i := range t.Keys {
		sums = append(sums, &t.Keys[i].Sum)
	}
	for i := range t.Report {
		sums = append(sums, &t.Report[i])
	}
	for _, filter := range t.filters() {
		for i := range filter.Sums {
			sums = append(sums, &filter.Sums[i])
			sums = append(sums, filter.Sums[i].factors()...)
		}
	}
	for _, table := range t.Tables {
		for i := range table.On {
			sums = append(sums, &table.On[i].Own, &table.On[i].Parent)
		}
	}
	return sums
}

// Pages returns the names of the pages that the token's sums read.
func (t *Token) Pages() map[ID]bool {
	pages := map[ID]bool{}
	for _, sum := range t.sums() {
		for _, term := range sum.Terms {
			pages[term.Page.ID] = true
		}
	}
	return pages
}

func (p *Page) code(c *codec.Codec) {
	p.ID.Code(c)
	c.Bool(&p.Wide)
}

func (s *Step) code(c *codec.Codec) {
	codec.Byte(c, &s.Op)
	c.Int(&s.Operand)
	c.Uint64(&s.Constant)
	c.Int(&s.Drop)
	codec.Byte(c, &s.Classes)
	for _, share := range []*bool{&s.Enable, &s.Flip, &s.Top} {
		c.Bool(share)
	}
}

func (t *Table) code(c *codec.Codec, sampled bool) {
	t.ID.Code(c)
	codec.List(c, &t.Runs, func(r *Run, c *codec.Codec) {
		r.Code(c)
		c.Int(&r.Unread)
		c.Bool(&r.Placed)
		c.Require(r.Unread == 0 || sampled)
	})
	c.Int(&t.Parent)
	codec.List(c, &t.On, func(m *Match, c *codec.Codec) {
		m.Own.code(c)
		m.Parent.code(c)
		c.Require(m.Own.Width == m.Parent.Width)
	})
	t.Filter.code(c)
	c.Bool(&t.Unique)
	c.Bool(&t.Optional)
	c.Require(t.Unique || !t.Optional)
}

// Code implements codec.Message, for the ID and the Rows alone.
func (r *Run) Code(c *codec.Codec) {
	r.ID.Code(c)
	c.Int(&r.Rows)
}

// code is for a sum that must be linear.
func (s *Sum) code(c *codec.Codec) {
	s.codeTerms(c)
	pieces := len(s.Pieces) // so that one which is not fails to decode
	c.Int(&pieces)
	c.Require(pieces == 0)
}

func (s *Sum) codeTerms(c *codec.Codec) {
	codec.List(c, &s.Terms, func(t *Addend, c *codec.Codec) {
		c.Int(&t.Table)
		t.Page.code(c)
		c.Int64(&t.Weight)
		c.Int(&t.Shift)
		codec.Byte(c, &t.Nulls)
		c.Uint64(&t.Fill)
		c.Bool(&t.Rising)
		c.Bool(&t.Falling)
		c.Require(t.Shift <= 64 && t.Nulls <= Filled)
		c.Require(t.Page.Wide || t.Shift == 0 && !t.Rising && !t.Falling)
	})
	c.Uint64(&s.Offset)
	c.Int(&s.Width)
	c.Require(s.Width >= 1 && s.Width <= 64)
}

func (f *Filter) code(c *codec.Codec) {
	codec.List(c, &f.Sums, func(s *Sum, c *codec.Codec) {
		s.codeTerms(c)
		codec.List(c, &s.Pieces, (*Piece).code)
	})
	depth := 0 // of the stack of planes, after the steps so far
	codec.List(c, &f.Steps, func(s *Step, c *codec.Codec) {
		s.code(c)
		switch s.Op {
		case And, Or:
			c.Require(s.Operand >= 1 && s.Operand <= depth)
			depth -= s.Operand
		case Not:
			c.Require(depth >= 1)
			depth--
		case AtLeast, Equal, IsNull, InClass:
			c.Require(s.Operand < len(f.Sums) && s.Drop < f.Sums[s.Operand].Width)
		default:
			c.Require(s.Op == Constant)
		}
		depth++
	})
	c.Require(depth <= 1)
}
