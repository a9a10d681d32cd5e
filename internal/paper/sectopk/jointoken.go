package sectopk

import (
	"cmp"
	"fmt"
	"math/big"
	"slices"
	"strconv"
	"strings"

	"blindrank/internal/platform/codec"
	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/protocol/token"
	"blindrank/internal/twoparty/mpc"
)

// maxRelations is the most in a join. With more, a tuple's places might not fit a Column.
const maxRelations = 16

// An End is an attribute of one of a join's relations, which count from 0.
type End struct {
	Relation  int
	Attribute token.ID
}

// An Equality says that two attributes must be equal, and not NULL.
type Equality [2]End

// A JoinQuery asks for the K matching tuples, of a row of each relation, with the highest sums.
type JoinQuery struct {
	Query
	// Over has the relation of each term.
	Over []int
	On   []Equality
	// MaxTuples is the most tuples that the servers may be asked to test.
	MaxTuples int
}

// TupleNoun returns what messages call the tuples of a join of so many relations.
func TupleNoun(relations int) string {
	if relations == 2 {
		return "pairs"
	}
	return "combinations"
}

// Leakage says, in a line each, what the servers learn from a join of so many relations.
func (q *JoinQuery) Leakage(relations int) (s1, s2 string) {
	both := "the token"
	if q.Method == Elim {
		both += "; the number of " + TupleNoun(relations) + " that match"
	}
	return both + "; k handles of each table, unordered, among them the winners'", both
}

// product returns how many tuples some relations have, given their numbers of rows.
func product(rows []int) *big.Int {
	tuples := big.NewInt(1)
	for _, n := range rows {
		tuples.Mul(tuples, big.NewInt(int64(n)))
	}
	return tuples
}

func exceeds(tuples *big.Int, limit int) bool { return tuples.Cmp(big.NewInt(int64(limit))) > 0 }

// within reports whether some terms and equalities name only so many relations.
func within(relations int, over []int, on []Equality) bool {
	named := slices.Clone(over)
	for _, equality := range on {
		named = append(named, equality[0].Relation, equality[1].Relation)
	}
	return !slices.ContainsFunc(named, func(relation int) bool { return relation < 0 || relation >= relations })
}

// allJoined reports whether each of so many relations is in some equality.
func allJoined(relations int, on []Equality) bool {
	for relation := range relations {
		if !slices.ContainsFunc(on, func(e Equality) bool { return e[0].Relation == relation || e[1].Relation == relation }) {
			return false
		}
	}
	return true
}

// Check refuses a join of relations with so many rows, if no index could run it.
func (q *JoinQuery) Check(rows []int) error {
	switch tuples := product(rows); {
	case q.Method == Batch:
		return sqlerr.Unsupported("Set blindrank.method to elim, full or auto.", "method batch does not rank joins")
	case q.Method > Batch || q.K < 0 || len(q.Over) != len(q.Terms) || !within(len(rows), q.Over, q.On):
		return sqlerr.New(sqlerr.InternalError, "Report this as a bug.", "not a valid secjoin query")
	case len(rows) < 2 || len(rows) > maxRelations:
		return sqlerr.Unsupported("Set blindrank.method to auto.", "method %v joins 2 to %d tables, not %d", q.Method, maxRelations, len(rows))
	case len(q.On) == 0 || len(q.On) > maxTerms:
		return sqlerr.Unsupported("Set blindrank.method to auto.", "method %v joins on 1 to %d equalities, not %d", q.Method, maxTerms, len(q.On))
	case !allJoined(len(rows), q.On):
		return sqlerr.Unsupported("Set blindrank.method to auto.", "method %v needs each table to be joined by an equality", q.Method)
	case exceeds(tuples, min(q.MaxTuples, mpc.MaxRows)):
		return sqlerr.New(sqlerr.ProgramLimitExceeded, "Set blindrank.method to auto, whose join does not test them all, or raise blindrank.max_join_rows.",
			"method %v would test %d %s of rows, which is over blindrank.max_join_rows", q.Method, tuples, TupleNoun(len(rows)))
	}
	return nil
}

// A JoinToken is one server's form of a JoinQuery.
type JoinToken struct {
	Shapes []Shape
	Method Method
	K      int
	On     []Equality
	Over   []int
	Sum
}

// NewJoinToken returns each server's token for a join of relations that
// EncForJoins made. Its K is at most the number of tuples; if that is 0 there is
// nothing to run.
func NewJoinToken(relations []*Secret, q JoinQuery) (forS1, forS2 *JoinToken, err error) {
	t := JoinToken{Method: q.Method, On: slices.Clone(q.On), Over: slices.Clone(q.Over)}
	for _, relation := range relations {
		t.Shapes = append(t.Shapes, relation.Shape)
	}
	if err := q.Check(t.rows()); err != nil {
		return nil, nil, err
	}
	for _, relation := range relations {
		if relation.Key.N().Cmp(relations[0].Key.N()) != 0 || relation.EHL != relations[0].EHL {
			return nil, nil, sqlerr.Unsupported("Create the secjoin indexes with the same options.", "the secjoin indexes differ in key size or kind of EHL")
		}
	}
	for _, equality := range q.On {
		for _, end := range equality {
			if _, err := relations[end.Relation].rangeOf(end.Attribute); err != nil {
				return nil, nil, err
			}
		}
	}
	sums, err := shareSum(q.Query, func(term int) *Secret { return relations[q.Over[term]] })
	if err != nil {
		return nil, nil, err
	}
	t.K = min(q.K, t.Tuples())
	forS1, forS2 = new(t), new(t)
	forS1.Sum, forS2.Sum = sums[S1], sums[S2]
	return forS1, forS2, nil
}

func (t *JoinToken) rows() (rows []int) {
	for _, shape := range t.Shapes {
		rows = append(rows, shape.Rows)
	}
	return rows
}

// Tuples returns how many tuples the servers test.
func (t *JoinToken) Tuples() int { return int(product(t.rows()).Int64()) }

// Fetched returns how many rows of one relation S1 gets, whatever matches.
func (t *JoinToken) Fetched(relation int) int { return min(t.K, t.Shapes[relation].Rows) }

// String describes the token in one line.
func (t *JoinToken) String() string {
	var sizes, on []string
	for _, n := range t.rows() {
		sizes = append(sizes, strconv.Itoa(n))
	}
	for _, equality := range t.On {
		on = append(on, fmt.Sprintf("%.8s = %.8s", equality[0].Attribute, equality[1].Attribute))
	}
	return fmt.Sprintf("%v: top %d of %s rows on %s by %v", t.Method, t.K, strings.Join(sizes, " × "), strings.Join(on, " and "), &t.Sum)
}

// Code implements codec.Message.
func (t *JoinToken) Code(c *codec.Codec) {
	codec.List(c, &t.Shapes, (*Shape).Code)
	codec.Byte(c, &t.Method)
	c.Int(&t.K)
	codec.List(c, &t.On, func(equality *Equality, c *codec.Codec) {
		for i := range equality {
			c.Int(&equality[i].Relation)
			equality[i].Attribute.Code(c)
		}
	})
	codec.List(c, &t.Over, func(relation *int, c *codec.Codec) { c.Int(relation) })
	t.Sum.Code(c)
	if len(t.Shapes) < 2 || len(t.Shapes) > maxRelations {
		c.Require(false)
		return
	}
	c.Require(!exceeds(product(t.rows()), mpc.MaxRows) && t.K >= 1 && t.K <= t.Tuples())
	c.Require(!slices.ContainsFunc(t.Shapes, func(shape Shape) bool { return shape.EHL != t.Shapes[0].EHL }))
	c.Require(len(t.On) >= 1 && len(t.On) <= maxTerms && len(t.Over) == len(t.Terms) && within(len(t.Shapes), t.Over, t.On))
	c.Require(allJoined(len(t.Shapes), t.On) && t.Method < Batch && t.Width <= t.Method.maxWidth())
}

// A Request is one kind of token or the other.
type Request struct {
	Query *Token
	Join  *JoinToken
}

// Code implements codec.Message.
func (r *Request) Code(c *codec.Codec) {
	join := r.Join != nil
	c.Bool(&join)
	if join {
		r.Join = cmp.Or(r.Join, new(JoinToken))
		r.Join.Code(c)
		return
	}
	r.Query = cmp.Or(r.Query, new(Token))
	r.Query.Code(c)
}
