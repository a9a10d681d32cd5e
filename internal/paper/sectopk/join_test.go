package sectopk

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"math/big"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"blindrank/internal/paper/ehl"
	"blindrank/internal/platform/codec"
	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/twoparty/mpc"
)

var joinMethods = []Method{Full, Elim}

func encryptForJoins(t failer, r *Relation, options Options) *index {
	t.Helper()
	x := &index{relation: r, lists: map[List][][]byte{}}
	var err error
	x.Secret, err = EncForJoins(context.Background(), r, options, [32]byte{1}, x.store)
	check(t, err)
	return x
}

// A joined is some encrypted relations.
type joined []*index

// joinOf takes each side's keys, and then its scores.
func joinOf(t failer, leftKeys, leftScores, rightKeys, rightScores []int64) joined {
	return joined{encryptForJoins(t, relationOf(leftKeys, leftScores), insecure), encryptForJoins(t, relationOf(rightKeys, rightScores), insecure)}
}

// on equates the same attribute of two relations.
func on(left, right, a int) Equality { return Equality{{left, attribute(a)}, {right, attribute(a)}} }

// joinSum joins on the first attributes, and adds the second.
func joinSum(method Method, k int) JoinQuery {
	term := Weighted{Column: attribute(1), Weight: 1}
	return JoinQuery{
		Query: Query{Method: method, K: k, Terms: []Weighted{term, term}},
		Over:  []int{0, 1}, On: []Equality{on(0, 1, 0)}, MaxTuples: 1000,
	}
}

func (x joined) tokens(t failer, q JoinQuery) [2]*JoinToken {
	t.Helper()
	var secrets []*Secret
	for _, index := range x {
		secrets = append(secrets, index.Secret)
	}
	forS1, forS2, err := NewJoinToken(secrets, q)
	check(t, err)
	return [2]*JoinToken{forS1, forS2}
}

func (x joined) blocks() (blocks []Blocks) {
	for _, index := range x {
		blocks = append(blocks, index.blocks)
	}
	return blocks
}

func (r *rig) join(t failer, x joined, q JoinQuery) JoinResult {
	t.Helper()
	tokens := x.tokens(t, q)
	r.use(x[0].Key)
	return play(t, r, func(s *Session) JoinResult {
		var request Request // as it comes off the wire
		s.p.Fail(codec.Decode(codec.Append(nil, &Request{Join: tokens[s.p.Role()]}), &request))
		result, err := s.SecJoin(request.Join, x.blocks(), nil)
		s.p.Fail(err)
		return result
	})
}

// sums joins some rows of each relation in the clear, and returns the sums, best first.
func (x joined) sums(q JoinQuery, rows [][]uint64) (sums []score) {
	tuples := [][]int{nil}
	for _, some := range rows {
		var longer [][]int
		for _, tuple := range tuples {
			for _, row := range some {
				longer = append(longer, append(slices.Clone(tuple), int(row)))
			}
		}
		tuples = longer
	}
	for _, tuple := range tuples {
		key := func(end End) score {
			return x[end.Relation].score(Weighted{Column: end.Attribute, Weight: 1}, tuple[end.Relation])
		}
		if slices.ContainsFunc(q.On, func(e Equality) bool {
			a, b := key(e[0]), key(e[1])
			return a == nil || b == nil || a.Cmp(b) != 0
		}) {
			continue
		}
		sum := new(big.Int)
		for i, term := range q.Terms {
			sum = plus(sum, x[q.Over[i]].score(term, tuple[q.Over[i]]))
		}
		sums = append(sums, sum)
	}
	slices.SortFunc(sums, func(a, b score) int { return q.compare(b, a) })
	return sums
}

// verifyJoin runs a join, and holds it to a nested loop and a plain sort.
func (r *rig) verifyJoin(t failer, x joined, q JoinQuery) JoinResult {
	t.Helper()
	got := r.join(t, x, q)
	all, tuples := make([][]uint64, len(x)), 1
	for side, index := range x {
		tuples *= index.Rows
		for row := range index.Rows {
			all[side] = append(all[side], uint64(row))
		}
		if rows := got.Rows[side]; len(rows) != min(q.K, index.Rows) || len(slices.Compact(slices.Clone(rows))) != len(rows) {
			t.Fatalf("%v fetched rows %v of %d, for k = %d", q.Method, rows, index.Rows, q.K)
		}
	}
	sums, want := x.sums(q, got.Rows), x.sums(q, all)
	if !slices.EqualFunc(sums[:min(q.K, len(sums))], want[:min(q.K, len(want))], func(a, b score) bool { return q.compare(a, b) == 0 }) {
		t.Fatalf("%v chose rows %v with sums %v, want the first %d of %v", q.Method, got.Rows, sums, q.K, want)
	}
	if sorted := map[Method]int{Elim: len(want), Full: tuples}[q.Method]; got.Sorted != sorted {
		t.Fatalf("%v sorted %d tuples, want %d", q.Method, got.Sorted, sorted)
	}
	return got
}

// randomRelation has two attributes to join on, and two to rank by.
func randomRelation(random *rand.Rand, maxRows int, keys []int64) *Relation {
	n, columns := 1+random.IntN(maxRows), make([][]int64, 4)
	span, least := pick[int64](random, 1, 3, 100, 1<<40), pick[int64](random, 0, -3, math.MinInt64, 1<<62)
	for range n {
		for c, value := range []int64{pick(random, keys...), random.Int64N(2), least + random.Int64N(span), random.Int64N(5) - 2} {
			columns[c] = append(columns[c], value)
		}
	}
	relation := relationOf(columns...)
	for c := range columns {
		if share := pick(random, 0, 0, 0.3); share > 0 {
			for range n {
				relation.Attributes[c].Nulls = append(relation.Attributes[c].Nulls, random.Float64() < share)
			}
		}
	}
	return relation
}

func TestJoinsMatchANestedLoop(t *testing.T) {
	slow(t)
	r := newRig(t)
	for seed := range uint64(60) {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			random, options, maxRows := rand.New(rand.NewPCG(seed, 5)), Options{InsecureKeyBits: 128}, 9
			if seed%10 < 2 {
				options.EHL, maxRows = ehl.Bits, 4
			}
			keys := []int64{0, math.MinInt64, math.MaxInt64, -1, 1, 2, 3, 4}[:pick(random, 1, 2, 3, 8)]
			x := slices.Repeat(joined{encryptForJoins(t, randomRelation(random, maxRows, keys), options)}, 2)
			if random.IntN(4) > 0 {
				x[1] = encryptForJoins(t, randomRelation(random, maxRows, keys), options)
			}
			q := joinSum(joinMethods[seed%2], pick(random, 1, 1, 2, 2, 3, 100))
			q.Terms, q.NullsFirst = nil, random.IntN(2) == 0
			for range pick(random, 0, 1, 2, 2, 3, 4) {
				q.Terms = append(q.Terms, Weighted{Column: attribute(2 + random.IntN(2)), Weight: pick[int64](random, 1, 1, -1, 0, 2, -7)})
			}
			q.Over = nil
			for range q.Terms {
				q.Over = append(q.Over, random.IntN(2))
			}
			if random.IntN(4) == 0 {
				q.On = append(q.On, on(0, 1, 1))
			}
			r.verifyJoin(t, x, q)
		})
	}
}

// The equalities form chains, stars and cycles, over either key.
func TestWiderJoinsMatchANestedLoop(t *testing.T) {
	slow(t)
	r := newRig(t)
	for seed := range uint64(20) {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			random, relations := rand.New(rand.NewPCG(seed, 6)), 3+int(seed%5/4)
			q := JoinQuery{Query: Query{Method: joinMethods[seed%2], K: pick(random, 1, 2, 3), NullsFirst: random.IntN(2) == 0}, MaxTuples: 1000}
			var x joined
			for i := range relations {
				x = append(x, encryptForJoins(t, randomRelation(random, 8-relations, []int64{0, 0, -1}), Options{InsecureKeyBits: 128}))
				q.Terms = append(q.Terms, Weighted{Column: attribute(2 + random.IntN(2)), Weight: pick[int64](random, 1, -1, 3)})
				q.Over = append(q.Over, relations-1-i)
				if i > 0 {
					q.On = append(q.On, on(random.IntN(i), i, random.IntN(2)))
				}
			}
			if seed%3 == 0 {
				q.On = append(q.On, on(relations-1, 0, 0))
			}
			r.verifyJoin(t, x, q)
		})
	}
}

func TestNullKeysMatchNothing(t *testing.T) {
	relation := relationOf([]int64{0, 0, 0, 5}, []int64{9, 9, 1, 0})
	relation.Attributes[0].Nulls = []bool{true, true, false, false}
	r, x := newRig(t), encryptForJoins(t, relation, insecure)
	for _, method := range joinMethods {
		equal(t, method.String(), r.verifyJoin(t, joined{x, x}, joinSum(method, 1)).Rows[0], 2)
	}
}

func TestJoinKeysAreCommonToOneSeedAndSize(t *testing.T) {
	secret := func(options Options, seed byte) *Secret {
		s, err := EncForJoins(t.Context(), patients(), options, [32]byte{seed}, func(*Chunk, int64, int64) error { return nil })
		check(t, err)
		return s
	}
	first := secret(insecure, 1)
	for name, c := range map[string]struct {
		other *Secret
		joins bool
	}{
		"the same":     {secret(insecure, 1), true},
		"another seed": {secret(insecure, 2), false},
		"another size": {secret(Options{InsecureKeyBits: 320}, 1), false},
		"another EHL":  {secret(Options{InsecureKeyBits: 256, EHL: ehl.Bits}, 1), false},
	} {
		if _, _, err := NewJoinToken([]*Secret{first, c.other}, joinSum(Elim, 1)); (err == nil) != c.joins || err != nil && !sqlerr.Is(err, sqlerr.FeatureNotSupported) {
			t.Errorf("%s: got %v", name, err)
		}
	}
	a, b := encryptForJoins(t, patients(), insecure), encryptForJoins(t, patients(), insecure)
	if list := (List{Attribute: attribute(0)}); slices.Equal(a.lists[list][0], b.lists[list][0]) {
		t.Error("one relation was encrypted the same way twice")
	}
}

func TestJoinTokenRefusals(t *testing.T) {
	x := encryptForJoins(t, patients(), insecure)
	for text, c := range map[string]struct {
		code   string
		change func(*JoinQuery)
	}{
		"batch":            {sqlerr.FeatureNotSupported, func(q *JoinQuery) { q.Method = Batch }},
		"equalities":       {sqlerr.FeatureNotSupported, func(q *JoinQuery) { q.On = nil }},
		"not in the index": {sqlerr.FeatureNotSupported, func(q *JoinQuery) { q.On[0][1].Attribute = attribute(9) }},
		"max_join_rows":    {sqlerr.ProgramLimitExceeded, func(q *JoinQuery) { q.MaxTuples = 24 }},
		"too wide":         {sqlerr.ProgramLimitExceeded, func(q *JoinQuery) { q.Terms[1].Weight = 1 << 60 }},
	} {
		q := joinSum(Elim, 1)
		c.change(&q)
		if _, _, err := NewJoinToken([]*Secret{x.Secret, x.Secret}, q); !sqlerr.Is(err, c.code) || !strings.Contains(err.Error(), text) {
			t.Errorf("%s: got %v", text, err)
		}
	}
}

func TestJoinLinkFailsAtAnyPoint(t *testing.T) {
	slow(t)
	x := joinOf(t, []int64{1, 2}, []int64{3, 4}, []int64{2, 2}, []int64{5, 6})
	for _, method := range joinMethods {
		tokens := x.tokens(t, joinSum(method, 1))
		for cut := 1; ; cut = 2*cut + 1 {
			r := newRig(t)
			r.use(x[0].Key)
			r.taps[S2].cutAfter = cut
			var errs [2]error
			_ = r.Each(func(role mpc.Role) error {
				_, errs[role] = r.session(role).SecJoin(tokens[role], x.blocks(), nil)
				return nil
			})
			if r.taps[S2].cutAfter > 0 { // the join ended first
				check(t, errors.Join(errs[:]...))
				break
			}
			if errs[S2] == nil || errs[S1] == nil {
				t.Errorf("%v: a cut after %d messages gave %v", method, cut, errs)
			}
		}
	}
}

// tuples makes tuples from match bits and scores, in turn. Pairs count from 0.
func tuples(s *Session, fields ...int64) (tuples []Tuple) {
	for field := range slices.Chunk(fields, 2) {
		cs := inputs(s, field[0], field[1], int64(len(tuples)))
		tuples = append(tuples, Tuple{cs[0], cs[1], cs[2]})
	}
	return tuples
}

// A plainTuple is a Tuple in the clear.
type plainTuple struct{ match, score, pair int64 }

// plain decrypts tuples, in the order of their pairs.
func (r *rig) plain(tuples []Tuple) (plain []plainTuple) {
	for _, tuple := range tuples {
		x := r.values(tuple.Match, tuple.Score, tuple.Places)
		plain = append(plain, plainTuple{x[0], x[1], x[2]})
	}
	slices.SortFunc(plain, func(a, b plainTuple) int { return cmp.Compare(a.pair, b.pair) })
	return plain
}

// combined runs SecJoin as far as its tuples, or on through SecFilter.
func (r *rig) combined(t *testing.T, x joined, q JoinQuery, filter bool) []Tuple {
	tokens := x.tokens(t, q)
	r.use(x[0].Key)
	return play(t, r, func(s *Session) []Tuple {
		tuples, err := (&join{Session: s, JoinToken: tokens[s.p.Role()]}).tuples(x.blocks(), nil)
		s.p.Fail(err)
		if filter {
			return s.SecFilter(tuples)
		}
		return tuples
	})
}

func TestSecFilter(t *testing.T) {
	r := newRig(t)
	got := play(t, r, func(s *Session) []Tuple { return s.SecFilter(tuples(s, 0, -1, 1, 7, 0, -1, 1, 3)) })
	equal(t, "tuples", r.plain(got), plainTuple{1, 7, 1}, plainTuple{1, 3, 3})
	equal(t, "no match", r.plain(play(t, r, func(s *Session) []Tuple { return s.SecFilter(tuples(s, 0, -1)) })))
}
