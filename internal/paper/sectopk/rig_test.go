package sectopk

import (
	"cmp"
	"context"
	"math/big"
	"slices"
	"testing"

	"blindrank/internal/paper/ehl"
	"blindrank/internal/paper/paillier"
	"blindrank/internal/protocol/token"
	"blindrank/internal/twoparty/mpc"
	"blindrank/internal/twoparty/twopartytest"
)

// failer is what testing.T and rapid.T have in common.
type failer interface {
	Helper()
	Fatalf(format string, args ...any)
}

func check(t failer, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%v", err)
	}
}

// slow skips, under -short, a test that runs whole queries.
func slow(t *testing.T) {
	t.Helper()
	if testing.Short() {
		t.Skip("runs whole queries under Paillier")
	}
}

// A tap keeps what a server receives, while asked to.
type tap struct {
	twopartytest.Link
	on       bool
	received [][]byte
	cutAfter int // messages, if not 0
}

func (t *tap) Recv(message []byte) error {
	t.cutAfter--
	if t.cutAfter == 0 {
		t.Close()
	}
	err := t.Link.Recv(message)
	if t.on && len(message) > 1 { // not a heartbeat
		t.received = append(t.received, slices.Clone(message))
	}
	return err
}

// A rig is both servers, with a tap on each, and an insecure key.
type rig struct {
	*twopartytest.Servers
	taps   [2]*tap
	secret *paillier.PrivateKey
	public *paillier.PublicKey
}

func newRig(t testing.TB) *rig {
	t.Helper()
	r := new(rig)
	r.Servers = twopartytest.Dial(t, func(role mpc.Role, link twopartytest.Link) twopartytest.Link {
		r.taps[role] = &tap{Link: link}
		return r.taps[role]
	})
	t.Cleanup(r.Close)
	secret, err := paillier.GenerateKey(t.Context(), 256)
	check(t, err)
	r.use(secret)
	return r
}

func (r *rig) use(secret *paillier.PrivateKey) { r.secret, r.public = secret, secret.Public() }

func (r *rig) listen() {
	for _, tap := range r.taps {
		tap.on, tap.received = true, nil
	}
}

func (r *rig) session(role mpc.Role) *Session {
	if role == S1 {
		return NewS1(context.Background(), r.Parties[S1], r.public)
	}
	return NewS2(context.Background(), r.Parties[S2], r.secret)
}

// play runs a protocol as both servers, and returns S1's result.
func play[T any](t failer, r *rig, protocol func(*Session) T) T {
	t.Helper()
	var results [2]T
	check(t, r.Each(func(role mpc.Role) error {
		s := r.session(role)
		defer s.p.Finish()
		results[role] = protocol(s)
		return s.Err()
	}))
	return results[S1]
}

// inputs encrypts values for S1, and gives S2 placeholders.
func inputs(s *Session, values ...int64) []paillier.Ciphertext {
	cs := make([]paillier.Ciphertext, len(values))
	if s.p.Role() == S2 {
		return cs
	}
	for i, value := range values {
		cs[i] = s.key.Inner.Encrypt(big.NewInt(value))
	}
	return cs
}

// values decrypts small signed numbers.
func (r *rig) values(cs ...paillier.Ciphertext) (values []int64) {
	for _, c := range cs {
		x := r.secret.Decrypt(c)
		if negative := new(big.Int).Sub(x, r.secret.N()); negative.IsInt64() {
			x = negative
		}
		values = append(values, x.Int64())
	}
	return values
}

// An index is an encrypted relation in memory.
type index struct {
	*Secret
	relation *Relation
	lists    map[List][][]byte
}

func attribute(i int) token.ID { return token.ID{byte(i + 1)} }

func relationOf(columns ...[]int64) *Relation {
	r := new(Relation)
	for i, values := range columns {
		r.Attributes = append(r.Attributes, Attribute{ID: attribute(i), Values: values})
	}
	for i := range columns[0] {
		r.Rows = append(r.Rows, uint32(i))
	}
	return r
}

func encrypt(t failer, r *Relation, options Options) *index {
	t.Helper()
	x := &index{relation: r, lists: map[List][][]byte{}}
	var err error
	x.Secret, err = Enc(context.Background(), r, options, x.store)
	check(t, err)
	return x
}

func (x *index) store(chunk *Chunk, _, _ int64) error {
	x.lists[chunk.List] = append(x.lists[chunk.List][:chunk.First], chunk.Blocks...)
	return nil
}

var insecure = Options{EHL: ehl.Plus, InsecureKeyBits: 256}

func (x *index) blocks(list List, first, count int) ([][]byte, error) {
	return x.lists[list][first:][:count], nil
}

func (r *rig) query(t failer, x *index, q Query) Result {
	t.Helper()
	forS1, forS2, err := x.Token(q)
	check(t, err)
	r.use(x.Key)
	return play(t, r, func(s *Session) Result {
		token, blocks := forS1, x.blocks
		if s.p.Role() == S2 {
			token, blocks = forS2, nil
		}
		result, err := s.SecQuery(token, blocks, nil)
		s.p.Fail(err)
		return result
	})
}

// order decrypts the rows of the list that a term reads.
func (x *index) order(t failer, term Weighted, nullsFirst bool) (rows []int) {
	key := &x.Key.PublicKey
	for _, block := range x.lists[List{term.Column, nullsFirst != (term.Weight < 0)}] {
		var fields [blockFields]paillier.Ciphertext
		check(t, key.Inner.Decode(fields[:], block))
		words := make([]uint64, slots(key))
		lowWords(words, x.Key.Decrypt(fields[rowField]))
		for _, word := range words {
			rows = append(rows, int(word>>2))
		}
	}
	rows = rows[:x.Rows]
	if term.Weight < 0 {
		slices.Reverse(rows)
	}
	return rows
}

// A score is a sum in the clear: nil for NULL.
type score = *big.Int

func plus(a, b score) score {
	if a == nil || b == nil {
		return nil
	}
	return new(big.Int).Add(a, b)
}

func (q Query) compare(a, b score) int {
	class := func(x score) int {
		if (x == nil) == q.NullsFirst {
			return 1
		}
		return 0
	}
	if a == nil || b == nil {
		return cmp.Compare(class(a), class(b))
	}
	return a.Cmp(b)
}

func (x *index) score(term Weighted, row int) score {
	a := &x.relation.Attributes[term.Column[0]-1]
	if a.null(row) {
		return nil
	}
	return new(big.Int).Mul(big.NewInt(term.Weight), big.NewInt(a.Values[row]))
}

// sums returns the rows' sums, best first.
func (x *index) sums(q Query, rows []uint64) (sums []score) {
	for _, row := range rows {
		sum := new(big.Int)
		for _, term := range q.Terms {
			sum = plus(sum, x.score(term, int(row)))
		}
		sums = append(sums, sum)
	}
	slices.SortFunc(sums, func(a, b score) int { return q.compare(b, a) })
	return sums
}

// floor is the lowest score that the servers must allow for in a term.
func (x *index) floor(q Query, term Weighted) (floor score) {
	if term.Nullable && !q.NullsFirst {
		return nil
	}
	for row := range x.Rows {
		if s := x.score(term, row); s != nil && (floor == nil || s.Cmp(floor) < 0) {
			floor = s
		}
	}
	return cmp.Or(floor, new(big.Int))
}

type bound struct {
	row         int
	worst, best score
}

// nra returns plaintext NRA's state at a depth: the objects seen, best first,
// and the bound on the others.
func (x *index) nra(q Query, orders [][]int, depth int) (seen []bound, unseen score) {
	unseen = new(big.Int)
	for j, term := range q.Terms {
		unseen = plus(unseen, x.score(term, orders[j][depth-1]))
	}
	for row := range x.Rows {
		b, shown := bound{row, new(big.Int), new(big.Int)}, false
		for j, term := range q.Terms {
			low, high := x.floor(q, term), x.score(term, orders[j][depth-1])
			if slices.Contains(orders[j][:depth], row) {
				low, high, shown = x.score(term, row), x.score(term, row), true
			}
			b.worst, b.best = plus(b.worst, low), plus(b.best, high)
		}
		if shown {
			seen = append(seen, b)
		}
	}
	slices.SortFunc(seen, func(a, b bound) int { return cmp.Or(q.compare(b.worst, a.worst), q.compare(b.best, a.best)) })
	return seen, unseen
}

func (x *index) orders(t failer, q Query) (orders [][]int) {
	for _, term := range q.Terms {
		orders = append(orders, x.order(t, term, q.NullsFirst))
	}
	return orders
}

func (x *index) haltingDepth(t failer, q Query) int {
	orders, k := x.orders(t, q), min(q.K, x.Rows)
	for depth := 1; ; depth++ {
		seen, unseen := x.nra(q, orders, depth)
		if len(seen) >= k && q.compare(seen[k-1].worst, unseen) >= 0 &&
			!slices.ContainsFunc(seen[k:], func(b bound) bool { return q.compare(b.best, seen[k-1].worst) > 0 }) {
			return depth
		}
	}
}

// verify runs a query, and holds it to a plain sort and to plaintext NRA's depth.
func (r *rig) verify(t failer, x *index, q Query) Result {
	t.Helper()
	got, k := r.query(t, x, q), min(q.K, x.Rows)
	var all []uint64
	for row := range x.Rows {
		all = append(all, uint64(row))
	}
	if want := x.sums(q, all)[:k]; len(slices.Compact(slices.Clone(got.Rows))) != k ||
		!slices.EqualFunc(x.sums(q, got.Rows), want, func(a, b score) bool { return q.compare(a, b) == 0 }) {
		t.Fatalf("%v chose rows %v with sums %v, want %v", q.Method, got.Rows, x.sums(q, got.Rows), want)
	}
	depth := x.haltingDepth(t, q)
	interval := func(int) int { return max(q.P, 1) }
	if q.Method == Batch {
		interval = func(check int) int { return cmp.Or(q.P, max(check, k, firstBatch)) }
	}
	check := 0
	for check < depth {
		check += interval(check)
	}
	depth = min(check, x.Rows)
	if got.Depth != depth {
		t.Fatalf("%v halted at depth %d, want %d", q.Method, got.Depth, depth)
	}
	return got
}

func sumOf(method Method, k int, weights ...int64) Query {
	q := Query{Method: method, K: k, P: 1}
	for i, weight := range weights {
		q.Terms = append(q.Terms, Weighted{Column: attribute(i), Weight: weight})
	}
	return q
}

var methods = []Method{Full, Elim, Batch}
