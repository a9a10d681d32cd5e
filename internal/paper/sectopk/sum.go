package sectopk

import (
	"crypto/rand"
	"encoding/binary"
	"fmt"
	"math/big"
	"math/bits"
	"slices"
	"strings"

	"blindrank/internal/paper/paillier"
	"blindrank/internal/platform/codec"
	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/protocol/token"
	"blindrank/internal/twoparty/mpc"
)

// A Sum is one server's form of a query's scoring function.
type Sum struct {
	Terms      []Term
	Width      int // a sum, less the least possible, is under 2^Width
	NullsFirst bool
}

// A Term scores an entry as Weight·value, plus an offset if Weight is negative.
// Scores then start from 0, as NRA needs.
type Term struct {
	Weighted
	Offset uint64 // this server's XOR share
}

// shareSum returns each server's form of a query's sum, given each term's relation.
func shareSum(q Query, relation func(term int) *Secret) (sums [2]Sum, err error) {
	if len(q.Terms) > maxTerms {
		return sums, tooMany(q)
	}
	total := new(big.Int)
	for i, term := range q.Terms {
		values, err := relation(i).rangeOf(term.Column)
		if err != nil {
			return sums, err
		}
		if term.Weight != 0 && values.span>>valueBits != 0 {
			return sums, tooWide(q.Method)
		}
		reach := new(big.Int).SetUint64(values.span)
		total.Add(total, reach.Mul(reach, new(big.Int).SetUint64(magnitude(term.Weight))))
		// A column may have been declared NOT NULL since the index was built.
		term.Nullable = term.Nullable || values.hasNulls
		var random [8]byte
		rand.Read(random[:])
		share := binary.BigEndian.Uint64(random[:])
		sums[S1].Terms = append(sums[S1].Terms, Term{term, share})
		sums[S2].Terms = append(sums[S2].Terms, Term{term, share ^ reach.Uint64()})
	}
	width := max(8, (total.BitLen()+7)/8*8)
	if width > q.Method.maxWidth() {
		return sums, tooWide(q.Method)
	}
	for i := range sums {
		sums[i].Width, sums[i].NullsFirst = width, q.NullsFirst
	}
	return sums, nil
}

func (s *Secret) rangeOf(attribute token.ID) (valueRange, error) {
	i := slices.IndexFunc(s.ranges, func(r valueRange) bool { return r.attribute == attribute })
	if i < 0 {
		return valueRange{}, sqlerr.Unsupported("Create an index on every column that the query ranks or joins by.", "a column is not in the index")
	}
	return s.ranges[i], nil
}

func tooMany(q Query) error {
	return sqlerr.New(sqlerr.ProgramLimitExceeded, "Set blindrank.method to auto.",
		"method %v adds 1 to %d columns, not %d", q.Method, maxTerms, len(q.Terms))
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
func (m *Sum) nullable() (count int) {
	for _, term := range m.Terms {
		if term.Nullable {
			count++
		}
	}
	return count
}

// scoreWidth is Width, and then room to count NULLs.
func (m *Sum) scoreWidth() int { return m.Width + bits.Len(uint(m.nullable())) }

// weigh turns values into scores, which never rise along a sorted list. Above the
// Width bits of the sum, a nullable term adds 1 where it should lead: for a
// NULL if NULLs come first, and for a value if not.
func (m *Sum) weigh(p *mpc.Party, term Term, values number, null mpc.Bits, n int) number {
	score := multiply(p, values, magnitude(term.Weight))
	if term.Weight < 0 {
		score = p.Subtract(constant(term.Offset, m.Width, n), score)
	}
	if term.Nullable {
		leads := p.Inverse(null)[0]
		score = p.AndEach(leads, score)
		if m.NullsFirst {
			leads = null
		}
		score = append(score, leads)
	}
	return mpc.Resize(score, m.scoreWidth())
}

// tieNulls maps n sums of scores to ranks, in which all NULL sums are equal. It
// is monotone, so it maps bounds to bounds.
func (m *Sum) tieNulls(p *mpc.Party, sum number, n int) number {
	if m.nullable() == 0 {
		return sum
	}
	count, whenValued := sum[m.Width:], uint64(0)
	if !m.NullsFirst {
		whenValued = uint64(m.nullable())
	}
	leads := p.Equal(count, constant(p.Public(whenValued), len(count), n))
	rank := p.AndEach(leads, sum[:m.Width])
	if m.NullsFirst {
		p.Not(leads)
	}
	return append(rank, leads)
}

// ranks is tieNulls on ciphertexts. A dummy's stays negative.
func (s *Session) ranks(m *Sum, sums []paillier.Ciphertext) Column {
	c := Column{sums, m.scoreWidth()}
	if m.nullable() == 0 {
		return c
	}
	x := s.toShares(c)
	return s.toColumn(slices.Concat(m.tieNulls(s.p, x[:c.Width], len(sums)), x[c.Width:]), len(sums))
}

func (m *Sum) String() string {
	var terms []string
	for _, term := range m.Terms {
		terms = append(terms, fmt.Sprintf("%d·%.8s", term.Weight, term.Column))
	}
	text := fmt.Sprintf("%s, %d bits", strings.Join(terms, " + "), m.Width)
	if m.nullable() > 0 {
		if m.NullsFirst {
			text += ", NULLs first"
		} else {
			text += ", NULLs last"
		}
	}
	return text
}

// Code implements codec.Message.
func (m *Sum) Code(c *codec.Codec) {
	codec.List(c, &m.Terms, func(term *Term, c *codec.Codec) {
		term.Column.Code(c)
		c.Int64(&term.Weight)
		c.Bool(&term.Nullable)
		c.Uint64(&term.Offset)
	})
	c.Int(&m.Width)
	c.Bool(&m.NullsFirst)
	c.Require(len(m.Terms) <= maxTerms && m.Width >= 8)
}
