package circuit

import "slices"

// A number is a list of wires, lowest bit first.

// With many lanes, a flight costs less than the transfers that it saves. These are
// the words of lanes from which a comparison takes two more layers, and four more.
const (
	manyWords     = 1 << 17 / 64
	veryManyWords = 1 << 19 / 64
)

// Carry returns the carry out of a + b, which are of one width. It is much cheaper
// if S1 knows one and S2 the other.
//
// Low bits ripple, a digit a layer, which takes the fewest transfers. Those that
// there is no time for go through a tree meanwhile.
func (c *Circuit) Carry(a, b []Wire) Wire {
	if len(a) == 0 {
		return Zero
	}
	s := adder{Circuit: c, a: a, b: b, digit: 1, step: 1}
	if a[0].owner != shared && b[0].owner != shared {
		s.digit, s.step = maxChoices, maxChoices-1
	}
	depth := 1
	for s.treeBits(depth) < len(a) {
		depth++
	}
	if c.words >= manyWords {
		depth += 2
	}
	if c.words >= veryManyWords {
		depth += 2
	}
	return s.carry(len(a), depth)
}

// An adder has the operands of a + b.
type adder struct {
	*Circuit
	a, b []Wire
	// One layer takes in a digit's bits, or a step's bits and the carry into them.
	digit, step int
}

// A span is some bits of a sum. It makes a carry, or passes one on, or neither.
type span struct{ makes, passes Wire }

// treeBits and rippleBits return how many bits each method takes in so many layers.
func (s adder) treeBits(depth int) int   { return s.digit << (depth - 1) }
func (s adder) rippleBits(depth int) int { return s.digit + s.step*(depth-1) }

// carry returns the carry out of the low bits, in at most depth layers.
func (s adder) carry(bits, depth int) Wire {
	if bits <= s.rippleBits(depth) {
		return s.ripple(bits)
	}
	low := max(s.rippleBits(depth-1), bits-s.treeBits(depth-1))
	high := s.tree(low, bits)
	return s.Xor(high.makes, s.And(high.passes, s.carry(low, depth-1)))
}

// ripple returns the carry out of the low bits.
func (s adder) ripple(bits int) Wire {
	from := min(bits, s.digit)
	carry := s.through(0, from, Zero)
	for ; from < bits; from += s.step {
		carry = s.through(from, min(from+s.step, bits), carry)
	}
	return carry
}

// through returns the carry out of some bits, given the carry into them.
func (s adder) through(from, to int, carry Wire) Wire {
	if to-from == 1 { // the majority of three
		return s.Xor(carry, s.And(s.Xor(s.a[from], carry), s.Xor(s.b[from], carry)))
	}
	in := slices.Concat(s.a[from:to], s.b[from:to])
	if carry != Zero {
		in = append(in, carry)
	}
	return s.lookUp(in, 1, addDigits)[0]
}

// addDigits is the table of a span. Its inputs are two digits, and perhaps a carry.
func addDigits(in []uint64) (carry, passes uint64) {
	bits := len(in) / 2
	if len(in)%2 == 1 {
		carry = in[2*bits]
	}
	passes = ^passes
	for j, a := range in[:bits] {
		differ := a ^ in[bits+j]
		carry = a&^differ | carry&differ
		passes &= differ
	}
	return carry, passes
}

// tree returns the span of some bits.
func (s adder) tree(from, to int) span {
	digits := (to - from + s.digit - 1) / s.digit
	switch {
	case to-from == 1:
		return span{s.And(s.a[from], s.b[from]), s.Xor(s.a[from], s.b[from])}
	case digits == 1:
		out := s.lookUp(slices.Concat(s.a[from:to], s.b[from:to]), 2, addDigits)
		return span{out[0], out[1]}
	}
	middle := from + digits/2*s.digit
	return s.merge(s.tree(from, middle), s.tree(middle, to))
}

func (c *Circuit) merge(low, high span) span {
	passed := c.andEach(high.passes, low.makes, low.passes)
	return span{c.Xor(high.makes, passed[0]), passed[1]}
}

// Add returns a + b, modulo 2^width. With many lanes the carry ripples. With few it
// is Sklansky's adder, of 1 + ⌈log₂ width⌉ layers.
func (c *Circuit) Add(a, b []Wire) []Wire {
	s := adder{Circuit: c, a: a, b: b, digit: 1, step: 1}
	carries := []Wire{Zero}
	if c.words >= manyWords {
		for j := range len(a) - 1 {
			carries = append(carries, s.through(j, j+1, carries[j]))
		}
	} else {
		for _, prefix := range s.prefixes(0, len(a)-1) {
			carries = append(carries, prefix.makes)
		}
	}
	sum := make([]Wire, len(a))
	for j := range sum {
		sum[j] = c.Xor(c.Xor(a[j], b[j]), carries[j])
	}
	return sum
}

// prefixes returns the spans from one bit to each bit before another.
func (s adder) prefixes(from, to int) []span {
	switch to - from {
	case 0:
		return nil
	case 1:
		return []span{s.tree(from, to)}
	}
	middle := (from + to + 1) / 2
	spans, highs := s.prefixes(from, middle), s.prefixes(middle, to)
	low := spans[len(spans)-1]
	if len(highs) == 1 {
		return append(spans, s.merge(low, highs[0]))
	}
	var passing []Wire
	for _, high := range highs {
		passing = append(passing, high.passes)
	}
	made, passed := s.andEach(low.makes, passing...), s.andEach(low.passes, passing...)
	for j, high := range highs {
		spans = append(spans, span{s.Xor(high.makes, made[j]), passed[j]})
	}
	return spans
}

// Addends returns S1's shares of some wires, and S2's.
func (c *Circuit) Addends(wires []Wire) (first, second []Wire) {
	for _, w := range wires {
		first, second = append(first, c.ShareOf(0, w)), append(second, c.ShareOf(1, w))
	}
	return first, second
}
