package plan

import "blindrank/internal/trusted/rational"

// Short names keep formulas readable.
var (
	zero, one                   = rational.Zero, rational.One
	add, sub, mul, quo          = rational.Add, rational.Sub, rational.Mul, rational.Quo
	abs, neg, rat, larger       = rational.Abs, rational.Neg, rational.FromInt, rational.Larger
	smaller, floor, ceil, round = rational.Smaller, rational.Floor, rational.Ceil, rational.Round
	bitsAbove, gcd, odd, wrap   = rational.BitsAbove, rational.GCD, rational.Odd, rational.Wrap
)
