package sectopk

import (
	"fmt"
	"math/bits"

	"blindrank/internal/platform/codec"
	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/protocol/token"
)

// A Method is a way to run SecQuery.
type Method uint8

// Full and Elim are the paper's Qry_F and Qry_E, or with a P over 1 its Qry_Ba.
// Batch is not the paper's: it runs NRA on secret shares.
const (
	Full Method = iota
	Elim
	Batch
)

func (m Method) String() string { return [...]string{Full: "full", Elim: "elim", Batch: "batch"}[m] }

// Algorithm says in a line what a query runs.
func (q Query) Algorithm() string {
	switch {
	case q.Method == Batch:
		return "NRA on secret shares, with none of the paper's protocols"
	case q.P > 1 && q.Method == Full:
		return fmt.Sprintf("the paper's Qry_Ba, with SecDedup every %d depths", q.P)
	case q.P > 1:
		return fmt.Sprintf("the paper's Qry_Ba, with SecDupElim every %d depths", q.P)
	case q.Method == Full:
		return "the paper's Qry_F"
	}
	return "the paper's Qry_E"
}

// Leakage says, in a line each, what the servers learn from a query.
func (q Query) Leakage() (s1, s2 string) {
	both, step := "the token; the halting depth", "depth"
	if q.Method == Batch || q.P > 1 {
		both += ", rounded up to a whole batch"
		step = "batch"
	}
	s1, s2 = both, both
	if q.Method == Elim {
		s1 += "; the number of distinct rows at and down to each " + step
	}
	if q.Method != Batch {
		s2 += fmt.Sprintf("; at each %[1]s, how many entries match others at it and at earlier depths", step)
	}
	return s1 + "; the k handles fetched, unordered", s2
}

// maxTerms is the most terms in a sum.
const maxTerms = 32

// maxWidth is the most bits in a sum. Full and Elim keep it in a Column,
// beside a count of NULLs.
func (m Method) maxWidth() int {
	if m == Batch {
		return 64
	}
	return (maxColumnWidth - bits.Len(maxTerms)) / 8 * 8
}

// A Weighted is one attribute of a query's sum.
type Weighted struct {
	Column   token.ID
	Weight   int64
	Nullable bool // as declared, whatever the rows hold
}

// A Query asks for the K rows with the highest weighted sums. A sum is NULL if
// any of its columns is, and all NULL sums tie.
type Query struct {
	Method     Method
	K          int
	P          int // NRA checks for a halt every P depths; if 0, at each, but in Batch each time the depth doubles
	Terms      []Weighted
	NullsFirst bool
}

// A Token is one server's form of a query. S1's and S2's differ only in their
// terms' offsets.
type Token struct {
	Shape
	Method Method
	K, P   int
	Sum
}

// Token returns each server's token for a query. Its K is at most the number of
// rows; if that is 0 there is nothing to run.
func (s *Secret) Token(q Query) (forS1, forS2 *Token, err error) {
	if q.Method > Batch || q.K < 0 || q.P < 0 {
		return nil, nil, sqlerr.New(sqlerr.InvalidParameterValue, "Use full, elim or batch, with a limit and a batch depth that are not negative.",
			"not a valid sectopk query")
	}
	if len(q.Terms) == 0 {
		return nil, nil, tooMany(q)
	}
	sums, err := shareSum(q, func(int) *Secret { return s })
	if err != nil {
		return nil, nil, err
	}
	t := Token{Shape: s.Shape, Method: q.Method, K: min(q.K, s.Rows), P: min(q.P, s.Rows)}
	forS1, forS2 = new(t), new(t)
	forS1.Sum, forS2.Sum = sums[S1], sums[S2]
	return forS1, forS2, nil
}

// String describes the token in one line.
func (t *Token) String() string {
	text := fmt.Sprintf("%v: top %d of %d rows by %v", t.Method, t.K, t.Rows, &t.Sum)
	if t.P > 0 {
		text += fmt.Sprintf(", p = %d", t.P)
	}
	return text
}

// Code implements codec.Message.
func (t *Token) Code(c *codec.Codec) {
	t.Shape.Code(c)
	codec.Byte(c, &t.Method)
	c.Int(&t.K)
	c.Int(&t.P)
	t.Sum.Code(c)
	c.Require(t.Method <= Batch && t.K >= 1 && t.K <= t.Rows && len(t.Terms) >= 1 && t.Width <= t.Method.maxWidth())
}
