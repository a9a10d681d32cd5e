package sieve

import (
	"slices"

	"blindrank/internal/protocol/token"
)

// Passes runs a filter in the clear, on the values of its sums.
func Passes(filter token.Filter, values []Value) bool {
	stack := append(make([]bool, 0, 16), true)
	for _, step := range filter.Steps {
		var outcome bool
		popped := 0
		switch step.Op {
		case token.And:
			popped = step.Operand
			outcome = !slices.Contains(stack[len(stack)-popped:], false)
		case token.Or:
			popped = step.Operand
			outcome = slices.Contains(stack[len(stack)-popped:], true)
		case token.Not:
			popped = 1
			outcome = !stack[len(stack)-1]
		case token.Constant:
			outcome = step.Flip
		default:
			outcome = test(step, values[step.Operand], filter.Sums[step.Operand].Width)
		}
		stack = append(stack[:len(stack)-popped], outcome)
	}
	return stack[len(stack)-1]
}

func test(step token.Step, v Value, width int) bool {
	var holds bool
	switch step.Op {
	case token.IsNull:
		return (v.Class == token.Null) != step.Flip
	case token.InClass:
		return v.Class&step.Classes != 0
	case token.Equal:
		holds = (v.Sum-step.Constant)<<(64-width) == 0
	default:
		holds = v.Sum>>step.Drop >= step.Constant
	}
	return v.Class != token.Null && (step.Enable && holds) != step.Flip
}
