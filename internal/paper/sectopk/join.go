package sectopk

import (
	"math/big"
	"math/bits"
	"slices"

	"blindrank/internal/paper/ehl"
	"blindrank/internal/paper/paillier"
	"blindrank/internal/twoparty/mpc"
)

// pairsAtOnce is how many pairs are combined between reports of progress.
const pairsAtOnce = 64

// A JoinResult is what S1 learns from a join. S2 learns Sorted.
type JoinResult struct {
	// Rows has the numbers of Fetched rows of each side, ascending. The top K
	// pairs are among their pairs.
	Rows [2][]uint64
	// Sorted is how many tuples reached EncSort: with Elim, the number of matches.
	Sorted int
}

// A Tuple is the paper's E(oᵢⱼ): a row of each relation, combined.
type Tuple struct {
	Match paillier.Ciphertext // 1 if the rows meet the join condition, and 0 if not
	Score paillier.Ciphertext // Z = −1 if they do not
	Pair  paillier.Ciphertext // the rows' places in their lists, side by side
}

// An operand is one relation in the paper's form, with a place for each row.
type operand struct {
	keys   []ehl.List
	scores []paillier.Ciphertext // this relation's part of the sum
	rows   number
}

type join struct {
	*Session
	*JoinToken
}

// SecJoin is the paper's top-k join. It combines every pair of rows, in random
// order, and sorts them by score. Elim first drops those that do not match, with
// SecFilter, so both servers learn how many do. Full keeps them as dummies, and
// neither server learns that.
//
// S1 passes each side's storage, and a function that hears how many pairs are
// combined. S2 passes nil for all three.
func (s *Session) SecJoin(t *JoinToken, blocks [2]Blocks, progress func(pairs int) error) (result JoinResult, err error) {
	j := &join{s, t}
	sides, tuples, err := j.tuples(blocks, progress)
	if err != nil {
		return result, err
	}
	if t.Method == Elim {
		tuples = s.SecFilter(tuples)
	}
	result.Sorted = len(tuples)
	for side, needed := range j.top(tuples) {
		result.Rows[side] = j.fetch(side, needed, sides[side].rows)
	}
	return result, s.Err()
}

// tuples reads both sides, and combines all their pairs.
func (j *join) tuples(blocks [2]Blocks, progress func(pairs int) error) (sides [2]operand, tuples []Tuple, err error) {
	for side := range sides {
		if sides[side], err = j.operand(side, blocks[side]); err != nil {
			return sides, nil, err
		}
	}
	for pairs := range slices.Chunk(permutation(j.Pairs()), pairsAtOnce) {
		tuples = append(tuples, j.combine(sides, pairs)...)
		if err := j.Err(); err != nil {
			return sides, nil, err
		}
		if progress == nil {
			continue
		}
		if err := progress(len(tuples)); err != nil {
			return sides, nil, err
		}
	}
	return sides, tuples, nil
}

// operand expands one side's packed lists.
func (j *join) operand(side int, blocks Blocks) (o operand, err error) {
	p, shape, n := j.p, j.Shapes[side], j.Shapes[side].Rows
	var elements []number
	var nulls []mpc.Bits
	for _, equality := range j.On {
		words, err := j.load(blocks, List{Attribute: equality[side]}, 0, n, blockFields)
		if err != nil {
			return o, err
		}
		tagged := j.unpack(words[rowField], 1+shape.RowBits)
		nulls = append(nulls, tagged[0])
		o.rows = tagged[1:]
		hash := j.unpack(words[hashField], shape.EHL.Length*shape.EHL.Width)
		elements = slices.AppendSeq(elements, slices.Chunk(hash, shape.EHL.Width))
	}
	score := constant(0, j.scoreWidth(), n)
	for _, term := range j.terms(side) {
		words, err := j.load(blocks, List{Attribute: term.Column}, 0, n, hashField)
		if err != nil {
			return o, err
		}
		values := j.unpack(words[valueField], j.Width)
		null := j.unpack(words[rowField], 1)[0]
		score = p.Add(score, j.weigh(p, term, values, null, n))
	}
	columns := j.encrypt(n, append([]number{score, {p.Any(nulls...)}}, elements...)...)
	o.scores = columns[0]
	o.keys = make([]ehl.List, n)
	j.each(S1, n, func(i int) {
		for _, element := range columns[2:] {
			o.keys[i] = append(o.keys[i], element[i])
		}
		// A NULL sets a bit above the hash, a different one on each side, and so
		// equals nothing: not even itself, in a self-join.
		o.keys[i][0] = j.key.Inner.Add(o.keys[i][0], j.key.Inner.Shift(columns[1][i], ehl.MaxBits+side))
	})
	return o, j.Err()
}

// placeBits returns the bits in a row's place.
func (j *join) placeBits(side int) int { return bits.Len(uint(j.Shapes[side].Rows)) }

// combine makes a tuple of each of some pairs, which only S1 knows.
func (j *join) combine(sides [2]operand, pairs []int) []Tuple {
	n, inner := len(pairs), j.key.Inner
	keys, choices, tuples := make([][2]ehl.List, n), make([]choice, n), make([]Tuple, n)
	j.each(S1, n, func(i int) {
		left, right := pairs[i]/j.Shapes[1].Rows, pairs[i]%j.Shapes[1].Rows
		keys[i] = [2]ehl.List{sides[0].keys[left], sides[1].keys[right]}
		choices[i].then = []paillier.Ciphertext{inner.Add(sides[0].scores[left], sides[1].scores[right])}
		choices[i].otherwise = inner.Constant(big.NewInt(-1))
		tuples[i].Pair = inner.Constant(big.NewInt(int64(right)<<j.placeBits(0) | int64(left)))
	})
	match := j.match
	if j.Method == Full {
		match = j.matchUnseen
	}
	t := match(keys)
	for i := range choices {
		choices[i].when = t[i : i+1]
	}
	scores := j.choose(choices)
	j.each(S1, n, func(i int) {
		tuples[i].Match = j.key.Lower(t[i])
		tuples[i].Score = scores[i]
	})
	return tuples
}

// top returns, for each side, shares of which rows the first K matches need.
func (j *join) top(tuples []Tuple) (needed [2]mpc.Bits) {
	for side, shape := range j.Shapes {
		needed[side] = mpc.NewBits(shape.Rows)
	}
	if len(tuples) == 0 || j.Err() != nil {
		return needed
	}
	sorted := j.EncSort(1,
		j.ranks(&j.Sum, column(tuples, func(t Tuple) paillier.Ciphertext { return t.Score })),
		Column{column(tuples, func(t Tuple) paillier.Ciphertext { return t.Pair }), j.placeBits(0) + j.placeBits(1)})
	k := min(j.K, len(tuples))
	matched := j.toShares(Column{sorted[0].Values[:k], sorted[0].Width})[sorted[0].Width:]
	places := j.toShares(Column{sorted[1].Values[:k], sorted[1].Width})
	for side, shape := range j.Shapes {
		n, width := shape.Rows, j.placeBits(side)
		winners := slices.Concat(places[:width], matched)
		places = places[width:]
		if j.K >= n { // every row is fetched
			continue
		}
		rows := append(j.p.Counting(n, width), j.p.Ones(n))
		for i := range k {
			if j.Err() != nil {
				return needed
			}
			j.p.Or(needed[side], j.p.Equal(rows, repeat(winners, i, n)))
		}
	}
	return needed
}

// fetch gives S1 the numbers of the rows needed, and of others at random to make
// up K. The winning pairs themselves would show it which rows match, and which
// match more than once.
func (j *join) fetch(side int, needed mpc.Bits, rows number) (numbers []uint64) {
	n := j.Shapes[side].Rows
	selection := j.p.Select(n, j.K)
	selection.Prefer(number{needed})
	chosen := selection.Winners()
	for _, tagged := range reveal(j.p, append(number{chosen}, j.p.AndEach(chosen, rows)...), n) {
		if tagged&1 == 1 {
			numbers = append(numbers, tagged>>1)
		}
	}
	slices.Sort(numbers)
	return numbers
}
