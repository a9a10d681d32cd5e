package scan

import (
	"blindrank/internal/protocol/token"
	"blindrank/internal/twoparty/circuit"
	"blindrank/internal/twoparty/mpc"
)

// Passing returns shares of which rows a filter is true for. The whole filter is one
// circuit, so its tests share their flights.
func (t *Table) Passing(filter token.Filter) (mpc.Bits, error) {
	return t.passing(filter, false)
}

// PassingAlive is Passing, but leaves out the rows that are not Alive.
func (t *Table) PassingAlive(filter token.Filter) (mpc.Bits, error) {
	return t.passing(filter, true)
}

func (t *Table) passing(filter token.Filter, onlyAlive bool) (mpc.Bits, error) {
	// Sums come first, as they may take flights, and the circuit starts where those end.
	sums := make([]*slicedSum, len(filter.Sums))
	for _, step := range filter.Steps {
		if !isTest(step.Op) || sums[step.Operand] != nil {
			continue
		}
		sum, err := t.slice(filter.Sums[step.Operand])
		if err != nil {
			return nil, err
		}
		sums[step.Operand] = sum
	}
	b := builder{Circuit: t.p.Circuit(len(t.Alive)), role: t.p.Role()}
	among := circuit.One
	if onlyAlive {
		among = b.Input(t.Alive)
		if _, isStored := t.Source.(*stored); isStored {
			among = b.ShareOf(circuit.Side(mpc.S1), among)
		}
	}
	root := b.evaluate(b.parse(filter.Steps, sums))
	passing := mpc.Bits(b.Run(b.wire(root, among))[0])
	passing.Trim(t.rows)
	return passing, t.p.Err()
}

func isTest(op token.Op) bool {
	return op == token.AtLeast || op == token.Equal || op == token.IsNull || op == token.InClass
}

// A builder adds a filter's gates to a circuit.
type builder struct {
	*circuit.Circuit
	role mpc.Role
}

// A formula is a test's outcome, or else the AND of some operands.
type formula struct {
	outcome  *outcome
	operands []formula
	negated  bool
}

// parse turns postfix steps into a formula. An OR is ¬(¬a ∧ ¬b), and nested ANDs
// become one, so that a chain of either is no deeper than a balanced tree.
func (b builder) parse(steps []token.Step, sums []*slicedSum) formula {
	stack := []formula{{}} // an AND of nothing is true
	for _, step := range steps {
		switch step.Op {
		case token.And, token.Or:
			rest := len(stack) - step.Operand
			stack = append(stack[:rest], conjoin(stack[rest:], step.Op == token.Or))
		case token.Not:
			last := &stack[len(stack)-1]
			last.negated = !last.negated
		case token.Constant:
			stack = append(stack, formula{outcome: constant(b.Scalar(step.Flip))})
		default:
			stack = append(stack, formula{outcome: b.test(step, sums[step.Operand])})
		}
	}
	return stack[len(stack)-1]
}

// conjoin returns the AND of some formulas, or their OR.
func conjoin(operands []formula, or bool) formula {
	all := formula{negated: or}
	for _, f := range operands {
		f.negated = f.negated != or
		switch {
		case f.outcome != nil || f.negated:
			all.operands = append(all.operands, f)
		case all.operands == nil: // not copying keeps a long chain linear
			all.operands = f.operands
		default:
			all.operands = append(all.operands, f.operands...)
		}
	}
	return all
}

func (b builder) evaluate(f formula) *outcome {
	result := f.outcome
	if result == nil {
		operands := make([]*outcome, len(f.operands))
		for i, operand := range f.operands {
			operands[i] = b.evaluate(operand)
		}
		result = b.all(operands)
	}
	if f.negated {
		return b.not(result)
	}
	return result
}
