package scan

import "blindrank/internal/twoparty/circuit"

// An outcome is the value of part of a filter:
//
//	ifNull                 where guard is NULL
//	base ⊕ gain ∧ plane    elsewhere
//
// Only plane differs from row to row. The rest are scalars, on which gates cost next
// to nothing. So tests of one sum combine before its NULLs are dealt with, once, and
// a step's Enable, Flip and Classes add little to the cost of its comparison.
type outcome struct {
	guard                     *slicedSum // nil if no NULL matters
	ifNull, base, gain, plane circuit.Wire
}

// constant returns the outcome that is a scalar in every row.
func constant(scalar circuit.Wire) *outcome {
	return &outcome{ifNull: scalar, base: scalar, gain: circuit.Zero, plane: circuit.Zero}
}

func (o *outcome) isConstant() bool { return o.guard == nil && o.plane == circuit.Zero }

func (b builder) not(o *outcome) *outcome {
	return &outcome{guard: o.guard, ifNull: b.Not(o.ifNull), base: b.Not(o.base), gain: o.gain, plane: o.plane}
}

// wire returns an outcome in the rows where among is set, and 0 in the others.
func (b builder) wire(o *outcome, among circuit.Wire) circuit.Wire {
	value := b.unguarded(o)
	if o.guard == nil {
		return b.And(among, value)
	}
	present := b.present(o.guard, among)
	return b.Xor(b.And(among, o.ifNull), b.And(present, b.Xor(value, o.ifNull)))
}

// unguarded returns an outcome where its guard is not NULL.
func (b builder) unguarded(o *outcome) circuit.Wire { return b.Xor(o.base, b.And(o.gain, o.plane)) }

// all returns the AND of some outcomes.
func (b builder) all(outcomes []*outcome) *outcome {
	var constants []*outcome
	var guards []*slicedSum // in order, as both parties must build the same circuit
	groups := map[*slicedSum][]*outcome{}
	for _, o := range outcomes {
		if o.isConstant() {
			constants = append(constants, o)
			continue
		}
		if groups[o.guard] == nil {
			guards = append(guards, o.guard)
		}
		groups[o.guard] = append(groups[o.guard], o)
	}
	if len(guards) == 1 {
		return b.allGuardedBy(guards[0], outcomes)
	}
	for _, guard := range guards {
		group := groups[guard]
		if guard != nil {
			plane := b.wire(b.allGuardedBy(guard, group), circuit.One)
			group = []*outcome{{ifNull: circuit.Zero, base: circuit.Zero, gain: circuit.One, plane: plane}}
		}
		constants = append(constants, group...)
	}
	return b.allGuardedBy(nil, constants)
}

// allGuardedBy returns the AND of outcomes that are constant or have one guard.
func (b builder) allGuardedBy(guard *slicedSum, outcomes []*outcome) *outcome {
	var ifNulls, scalars []circuit.Wire
	var varying []*outcome
	for _, o := range outcomes {
		ifNulls = append(ifNulls, o.ifNull)
		if o.plane == circuit.Zero {
			scalars = append(scalars, o.base)
		} else {
			varying = append(varying, o)
		}
	}
	all := constant(b.All(scalars...))
	all.guard, all.ifNull = guard, b.All(ifNulls...)
	switch scalar := all.base; len(varying) {
	case 0:
	case 1:
		all.base, all.gain, all.plane = b.And(scalar, varying[0].base), b.And(scalar, varying[0].gain), varying[0].plane
	default:
		planes := make([]circuit.Wire, len(varying))
		for i, o := range varying {
			planes[i] = b.unguarded(o)
		}
		all.base, all.gain, all.plane = circuit.Zero, scalar, b.All(planes...)
	}
	return all
}
