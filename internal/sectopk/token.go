package sectopk

import (
	"crypto/rand"
	"encoding/binary"
	"fmt"
	"math/big"
	"math/bits"
	"slices"
	"strings"

	"blindrank/internal/codec"
	"blindrank/internal/sqlerr"
	"blindrank/internal/token"
)

// A Method is one of the paper's three ways to run SecQuery.
type Method uint8

// The paper's Qry_F, Qry_E and Qry_Ba.
const (
	Full Method = iota
	Elim
	Batch
)

func (m Method) String() string { return [...]string{Full: "full", Elim: "elim", Batch: "batch"}[m] }

// Leakage says, in a line each, what the servers learn from a query.
func (m Method) Leakage() (s1, s2 string) {
	const matches = "the token; the halting depth; at each depth, how many entries match others at it and at earlier depths"
	switch m {
	case Full:
		return "the token; the halting depth; the k handles fetched, unordered", matches
	case Elim:
		return "the token; the halting depth; the number of distinct rows at and down to each depth; the k handles fetched, unordered", matches
	}
	const depth = "the token; the halting depth, rounded up to a whole batch"
	return depth + "; the k handles fetched, unordered", depth
}

// MaxTerms is the most terms in a sum.
const MaxTerms = 32

// maxWidth is the most bits in a sum. Full and Elim keep it in a Column,
// beside a count of NULLs.
func (m Method) maxWidth() int {
	if m == Batch {
		return 64
	}
	return (MaxColumnWidth - bits.Len(MaxTerms)) / 8 * 8
}

// A Query asks for the K rows with the highest weighted sums. A sum is NULL if
// any of its columns is, and all NULL sums tie.
type Query struct {
	Method     Method
	K          int
	P          int // Batch checks every P depths; if 0, each time the depth doubles
	Terms      []token.Term
	NullsFirst bool
}

// A Token is one server's form of a query. S1's and S2's differ only in their
// terms' offsets.
type Token struct {
	Shape
	Method     Method
	K, P       int
	Terms      []Term
	Width      int // a sum, less the least possible, is under 2^Width
	NullsFirst bool
}

// A Term scores an entry as Weight·value, plus an offset if Weight is negative.
// Scores then start from 0, as NRA needs.
type Term struct {
	token.Term
	Offset uint64 // this server's XOR share
}

// Token returns each server's token for a query. Its K is at most the number of
// rows; if that is 0 there is nothing to run.
func (s *Secret) Token(q Query) (forS1, forS2 *Token, err error) {
	if q.Method > Batch || q.K < 0 || q.P < 0 {
		return nil, nil, sqlerr.New(sqlerr.InvalidParameterValue, "Use full, elim or batch, with a limit and a batch depth that are not negative.",
			"not a valid sectopk query")
	}
	if len(q.Terms) == 0 || len(q.Terms) > MaxTerms {
		return nil, nil, sqlerr.New(sqlerr.ProgramLimitExceeded, "Set blindrank.method to auto.",
			"method %v adds 1 to %d columns, not %d", q.Method, MaxTerms, len(q.Terms))
	}
	t := Token{Shape: s.Shape, Method: q.Method, K: min(q.K, s.Rows), P: min(q.P, s.Rows), NullsFirst: q.NullsFirst}
	var terms [2][]Term
	sum := new(big.Int)
	for _, term := range q.Terms {
		i := slices.IndexFunc(s.ranges, func(r valueRange) bool { return r.attribute == term.Column })
		if i < 0 {
			return nil, nil, sqlerr.Unsupported("Create a sectopk index on every column of the sum.", "a column of the sum is not in the index")
		}
		span := s.ranges[i].span
		if term.Weight != 0 && span>>valueBits != 0 {
			return nil, nil, tooWide(q.Method)
		}
		reach := new(big.Int).SetUint64(span)
		sum.Add(sum, reach.Mul(reach, new(big.Int).SetUint64(magnitude(term.Weight))))
		// A column may have been declared NOT NULL since the index was built.
		term.Nullable = term.Nullable || s.ranges[i].hasNulls
		var random [8]byte
		rand.Read(random[:])
		share := binary.BigEndian.Uint64(random[:])
		terms[S1], terms[S2] = append(terms[S1], Term{term, share}), append(terms[S2], Term{term, share ^ reach.Uint64()})
	}
	if t.Width = max(8, (sum.BitLen()+7)/8*8); t.Width > q.Method.maxWidth() {
		return nil, nil, tooWide(q.Method)
	}
	forS1, forS2 = new(t), new(t)
	forS1.Terms, forS2.Terms = terms[S1], terms[S2]
	return forS1, forS2, nil
}

func tooWide(m Method) error {
	return sqlerr.New(sqlerr.ProgramLimitExceeded, "Use smaller weights, or set blindrank.method to auto.",
		"the sum's range is too wide for method %v, which takes %d bits, and %d in one column", m, m.maxWidth(), min(m.maxWidth(), valueBits))
}

func magnitude(weight int64) uint64 {
	if weight < 0 {
		return -uint64(weight)
	}
	return uint64(weight)
}

// nullable counts the terms that may be NULL.
func (t *Token) nullable() (count int) {
	for _, term := range t.Terms {
		if term.Nullable {
			count++
		}
	}
	return count
}

// scoreWidth is Width, and then room to count NULLs.
func (t *Token) scoreWidth() int { return t.Width + bits.Len(uint(t.nullable())) }

// String describes the token in one line.
func (t *Token) String() string {
	var terms []string
	for _, term := range t.Terms {
		terms = append(terms, fmt.Sprintf("%d·%.8s", term.Weight, term.Column))
	}
	text := fmt.Sprintf("%v: top %d of %d rows by %s, %d bits", t.Method, t.K, t.Rows, strings.Join(terms, " + "), t.Width)
	if t.nullable() > 0 {
		text += map[bool]string{true: ", NULLs first", false: ", NULLs last"}[t.NullsFirst]
	}
	if t.Method == Batch && t.P > 0 {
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
	codec.List(c, &t.Terms, func(term *Term, c *codec.Codec) {
		term.Column.Code(c)
		c.Int64(&term.Weight)
		c.Bool(&term.Nullable)
		c.Uint64(&term.Offset)
	})
	c.Int(&t.Width)
	c.Bool(&t.NullsFirst)
	c.Require(t.Method <= Batch && t.K >= 1 && t.K <= t.Rows && len(t.Terms) >= 1 && len(t.Terms) <= MaxTerms)
	c.Require(t.Width >= 8 && t.Width <= t.Method.maxWidth())
}
