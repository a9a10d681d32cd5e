package sectopk

import (
	"math/big"
	"math/bits"
	"slices"

	"blindrank/internal/paper/ehl"
	"blindrank/internal/paper/paillier"
	"blindrank/internal/twoparty/mpc"
)

// tuplesAtOnce is how many tuples are combined between reports of progress.
const tuplesAtOnce = 64

// A JoinResult is what S1 learns from a join. S2 learns Sorted.
type JoinResult struct {
	// Rows has the numbers of Fetched rows of each relation, ascending. The top K
	// tuples are among their tuples.
	Rows [][]uint64
	// Sorted is how many tuples reached EncSort: with Elim, the number of matches.
	Sorted int
}

// A Tuple is the paper's E(oᵢⱼ): a row of each relation, combined.
type Tuple struct {
	Match  paillier.Ciphertext // 1 if the rows meet the join condition, and 0 if not
	Score  paillier.Ciphertext // Z = −1 if they do not
	Places paillier.Ciphertext // the rows' places in their lists, side by side
}

// A join has the relations in the paper's form, with a place for each row.
type join struct {
	*Session
	*JoinToken
	keys    [][2][]ehl.List         // by equality and end
	scores  [][]paillier.Ciphertext // by relation: its part of the sum
	numbers []number                // by relation: shares of its rows' numbers
}

// SecJoin is the paper's top-k join. It combines every tuple of rows, in random
// order, and sorts them by score. Elim first drops those that do not match, with
// SecFilter, so both servers learn how many do. Full keeps them as dummies, and
// neither server learns that.
//
// The paper prints it for two relations. With more, one test covers all of a tuple's
// equalities, so no server learns the size of a partial join.
//
// S1 passes each relation's storage, and a function that hears how many tuples are
// combined. S2 passes nil for both.
func (s *Session) SecJoin(t *JoinToken, blocks []Blocks, progress func(tuples int) error) (result JoinResult, err error) {
	j := &join{Session: s, JoinToken: t}
	tuples, err := j.tuples(blocks, progress)
	if err != nil {
		return result, err
	}
	if t.Method == Elim {
		tuples = s.SecFilter(tuples)
	}
	result.Sorted = len(tuples)
	for relation, needed := range j.top(tuples) {
		result.Rows = append(result.Rows, j.fetch(relation, needed))
	}
	return result, s.Err()
}

// tuples reads the relations, and combines all their tuples.
func (j *join) tuples(blocks []Blocks, progress func(tuples int) error) (tuples []Tuple, err error) {
	if err := j.expand(blocks); err != nil {
		return nil, err
	}
	for some := range slices.Chunk(permutation(j.Tuples()), tuplesAtOnce) {
		tuples = append(tuples, j.combine(some)...)
		if err := j.Err(); err != nil {
			return nil, err
		}
		if progress == nil {
			continue
		}
		if err := progress(len(tuples)); err != nil {
			return nil, err
		}
	}
	return tuples, nil
}

// expand turns the packed lists into the paper's form.
func (j *join) expand(blocks []Blocks) (err error) {
	if blocks == nil {
		blocks = make([]Blocks, len(j.Shapes))
	}
	j.numbers = make([]number, len(j.Shapes))
	j.keys = make([][2][]ehl.List, len(j.On))
	for e, equality := range j.On {
		for side, end := range equality {
			j.keys[e][side], err = j.readKeys(blocks[end.Relation], end, side)
			if err != nil {
				return err
			}
		}
	}
	j.scores = make([][]paillier.Ciphertext, len(j.Shapes))
	for relation := range j.Shapes {
		j.scores[relation], err = j.readScores(blocks[relation], relation)
		if err != nil {
			return err
		}
	}
	return nil
}

// readKeys returns each row's EHL on one side of an equality, and notes the rows' numbers.
func (j *join) readKeys(blocks Blocks, end End, side int) ([]ehl.List, error) {
	shape := j.Shapes[end.Relation]
	words, err := j.load(blocks, List{Attribute: end.Attribute}, 0, shape.Rows, blockFields)
	if err != nil {
		return nil, err
	}
	tagged := j.unpack(words[rowField], 1+shape.RowBits)
	j.numbers[end.Relation] = tagged[1:]
	hash := j.unpack(words[hashField], shape.EHL.Length*shape.EHL.Width)
	columns := j.encrypt(shape.Rows, slices.AppendSeq([]number{tagged[:1]}, slices.Chunk(hash, shape.EHL.Width))...)
	nulls, keys := columns[0], make([]ehl.List, shape.Rows)
	j.each(S1, shape.Rows, func(i int) {
		keys[i] = hashList(columns[1:], i)
		// A NULL sets a bit above the hash, a different one on each side, and so
		// equals nothing: not even itself, in a self-join.
		keys[i][0] = j.key.Inner.Add(keys[i][0], j.key.Inner.Shift(nulls[i], ehl.MaxBits+side))
	})
	return keys, j.Err()
}

// readScores returns each row's part of the sum.
func (j *join) readScores(blocks Blocks, relation int) ([]paillier.Ciphertext, error) {
	n := j.Shapes[relation].Rows
	score := constant(0, j.scoreWidth(), n)
	for i, term := range j.Terms {
		if j.Over[i] != relation {
			continue
		}
		words, err := j.load(blocks, List{Attribute: term.Column}, 0, n, hashField)
		if err != nil {
			return nil, err
		}
		values := j.unpack(words[valueField], j.Width)
		null := j.unpack(words[rowField], 1)[0]
		score = j.p.Add(score, j.weigh(j.p, term, values, null, n))
	}
	return j.encrypt(n, score)[0], j.Err()
}

// placeBits returns the bits in the place of a relation's row.
func placeBits(shape Shape) int { return bits.Len(uint(shape.Rows)) }

// places returns the place of each relation's row in a tuple, and those side by side.
func (j *join) places(tuple int) (places []int, packed int64) {
	shift := 0
	for _, shape := range j.Shapes {
		place := tuple % shape.Rows
		tuple /= shape.Rows
		places = append(places, place)
		packed |= int64(place) << shift
		shift += placeBits(shape)
	}
	return places, packed
}

// combine makes the tuples with some numbers, which only S1 knows.
func (j *join) combine(some []int) []Tuple {
	n, inner := len(some), j.key.Inner
	keys, choices, tuples := make([][2]ehl.List, n), make([]choice, n), make([]Tuple, n)
	j.each(S1, n, func(i int) {
		places, packed := j.places(some[i])
		for e, equality := range j.On {
			for side, end := range equality {
				keys[i][side] = append(keys[i][side], j.keys[e][side][places[end.Relation]]...)
			}
		}
		score := j.zero()
		for relation, place := range places {
			score = inner.Add(score, j.scores[relation][place])
		}
		choices[i].then = []paillier.Ciphertext{score}
		choices[i].otherwise = inner.Constant(big.NewInt(-1))
		tuples[i].Places = inner.Constant(big.NewInt(packed))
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

// top returns, for each relation, shares of which rows the first K matches need.
func (j *join) top(tuples []Tuple) (needed []mpc.Bits) {
	placesWidth := 0
	for _, shape := range j.Shapes {
		needed = append(needed, mpc.NewBits(shape.Rows))
		placesWidth += placeBits(shape)
	}
	if len(tuples) == 0 || j.Err() != nil {
		return needed
	}
	sorted := j.EncSort(1,
		j.ranks(&j.Sum, column(tuples, func(t Tuple) paillier.Ciphertext { return t.Score })),
		Column{column(tuples, func(t Tuple) paillier.Ciphertext { return t.Places }), placesWidth})
	k := min(j.K, len(tuples))
	matched := j.toShares(Column{sorted[0].Values[:k], sorted[0].Width})[sorted[0].Width:]
	places := j.toShares(Column{sorted[1].Values[:k], sorted[1].Width})
	for relation, shape := range j.Shapes {
		n, width := shape.Rows, placeBits(shape)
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
			j.p.Or(needed[relation], j.p.Equal(rows, repeat(winners, i, n)))
		}
	}
	return needed
}

// fetch gives S1 the numbers of the rows needed, and of others at random to make
// up K. The winning tuples themselves would show it which rows match, and which
// match more than once.
func (j *join) fetch(relation int, needed mpc.Bits) (numbers []uint64) {
	n, rows := j.Shapes[relation].Rows, j.numbers[relation]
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
