package sectopk

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"blindrank/internal/platform/codec"
	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/protocol/token"
	"blindrank/internal/twoparty/mpc"
)

// JoinLeakage says, in a line each, what the servers learn from a join.
func (m Method) JoinLeakage() (s1, s2 string) {
	both := "the token"
	if m == Elim {
		both += "; the number of pairs that match"
	}
	return both + "; k handles of each table, unordered, among them the winners'", both
}

// A JoinQuery asks for the K matching pairs of rows with the highest sums.
type JoinQuery struct {
	Query
	// LeftTerms is how many of the terms, from the first, are over R₁.
	LeftTerms int
	// On lists attributes of R₁ and R₂ that must be equal, and not NULL.
	On [][2]token.ID
	// MaxPairs is the most pairs that the servers may be asked to test.
	MaxPairs int
}

// Check refuses a join of relations with so many rows, if no index could run it.
func (q *JoinQuery) Check(left, right int) error {
	switch pairs := int64(left) * int64(right); {
	case q.Method == Batch:
		return sqlerr.Unsupported("Set blindrank.method to elim, full or auto.", "method batch does not rank joins")
	case q.Method > Batch || q.K < 0 || q.LeftTerms < 0 || q.LeftTerms > len(q.Terms):
		return sqlerr.New(sqlerr.InternalError, "Report this as a bug.", "not a valid secjoin query")
	case len(q.On) == 0 || len(q.On) > maxTerms:
		return sqlerr.Unsupported("Set blindrank.method to auto.", "method %v joins on 1 to %d equalities, not %d", q.Method, maxTerms, len(q.On))
	case pairs > int64(min(q.MaxPairs, mpc.MaxRows)):
		return sqlerr.New(sqlerr.ProgramLimitExceeded, "Set blindrank.method to auto, whose join does not test every pair, or raise blindrank.max_join_rows.",
			"method %v would test %d pairs of rows, which is over blindrank.max_join_rows", q.Method, pairs)
	}
	return nil
}

// A JoinToken is one server's form of a JoinQuery.
type JoinToken struct {
	Shapes    [2]Shape
	Method    Method
	K         int
	On        [][2]token.ID
	LeftTerms int
	Sum
}

// NewJoinToken returns each server's token for a join of two relations that
// EncForJoins made. Its K is at most the number of pairs; if that is 0 there is
// nothing to run.
func NewJoinToken(relations [2]*Secret, q JoinQuery) (forS1, forS2 *JoinToken, err error) {
	left, right := relations[0], relations[1]
	if err := q.Check(left.Rows, right.Rows); err != nil {
		return nil, nil, err
	}
	if left.Key.N().Cmp(right.Key.N()) != 0 || left.EHL != right.EHL {
		return nil, nil, sqlerr.Unsupported("Create both secjoin indexes with the same options.", "the two secjoin indexes differ in key size or kind of EHL")
	}
	for _, equality := range q.On {
		for side, attribute := range equality {
			if _, err := relations[side].rangeOf(attribute); err != nil {
				return nil, nil, err
			}
		}
	}
	sums, err := shareSum(q.Query, func(term int) *Secret {
		if term < q.LeftTerms {
			return left
		}
		return right
	})
	if err != nil {
		return nil, nil, err
	}
	t := JoinToken{Shapes: [2]Shape{left.Shape, right.Shape}, Method: q.Method, On: slices.Clone(q.On), LeftTerms: q.LeftTerms}
	t.K = min(q.K, t.Pairs())
	forS1, forS2 = new(t), new(t)
	forS1.Sum, forS2.Sum = sums[S1], sums[S2]
	return forS1, forS2, nil
}

// Pairs returns how many pairs of rows the servers test.
func (t *JoinToken) Pairs() int { return t.Shapes[0].Rows * t.Shapes[1].Rows }

// Fetched returns how many rows of one side S1 gets, whatever matches.
func (t *JoinToken) Fetched(side int) int { return min(t.K, t.Shapes[side].Rows) }

func (t *JoinToken) terms(side int) []Term {
	return [2][]Term{t.Terms[:t.LeftTerms], t.Terms[t.LeftTerms:]}[side]
}

// String describes the token in one line.
func (t *JoinToken) String() string {
	var on []string
	for _, equality := range t.On {
		on = append(on, fmt.Sprintf("%.8s = %.8s", equality[0], equality[1]))
	}
	return fmt.Sprintf("%v: top %d of %d × %d rows on %s by %v", t.Method, t.K, t.Shapes[0].Rows, t.Shapes[1].Rows, strings.Join(on, " and "), &t.Sum)
}

// Code implements codec.Message.
func (t *JoinToken) Code(c *codec.Codec) {
	t.Shapes[0].Code(c)
	t.Shapes[1].Code(c)
	codec.Byte(c, &t.Method)
	c.Int(&t.K)
	codec.List(c, &t.On, func(equality *[2]token.ID, c *codec.Codec) {
		equality[0].Code(c)
		equality[1].Code(c)
	})
	c.Int(&t.LeftTerms)
	t.Sum.Code(c)
	c.Require(t.Method < Batch && t.K >= 1 && t.K <= t.Pairs() && t.Pairs() <= mpc.MaxRows && t.Shapes[0].EHL == t.Shapes[1].EHL)
	c.Require(len(t.On) >= 1 && len(t.On) <= maxTerms && t.LeftTerms <= len(t.Terms) && t.Width <= t.Method.maxWidth())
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
