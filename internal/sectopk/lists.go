package sectopk

import (
	"slices"

	"blindrank/internal/mpc"
	"blindrank/internal/paillier"
	"blindrank/internal/sqlerr"
)

// Blocks returns count blocks of a stored list, starting at first.
type Blocks func(list List, first, count int) ([][]byte, error)

var errDamaged = sqlerr.New(sqlerr.DataCorrupted, "Rebuild the index with REINDEX.", "a block of the index is damaged")

// A prefix is shares of a stretch of one term's list, one lane a depth.
type prefix struct{ score, row, hash number }

// read is NRA's sorted access: the entries of a term's list at depths from to
// to − 1, counted from 0, weighted. Batch matches rows by their numbers, and so
// leaves the hashes out.
func (q *query) read(term Term, from, to int) (prefix, error) {
	backwards, size := term.Weight < 0, slots(q.key)
	if backwards {
		from, to = q.Rows-to, q.Rows-from
	}
	fields := blockFields
	if q.Method == Batch {
		fields = hashField
	}
	first := from / size
	count := (to+size-1)/size - first
	packed := make([]paillier.Ciphertext, fields*count)
	if q.p.Role() == S1 {
		blocks, err := q.blocks(List{term.Column, q.NullsFirst != backwards}, first, count)
		if err != nil {
			return prefix{}, err
		}
		var block [blockFields]paillier.Ciphertext
		for b := range count {
			if len(blocks) != count || q.key.Inner.Decode(block[:], blocks[b]) != nil {
				return prefix{}, errDamaged
			}
			for field := range fields {
				packed[field*count+b] = block[field]
			}
		}
	}
	shares := q.split(packed)
	field := func(field, width int) number {
		words := shares[field*count*size+from%size:][:to-from]
		if backwards {
			slices.Reverse(words)
		}
		return q.unpack(words, width)
	}
	tagged := field(rowField, 1+q.RowBits)
	read := prefix{score: q.weigh(term, field(valueField, q.Width), tagged[0], to-from), row: tagged[1:]}
	if fields > hashField {
		read.hash = field(hashField, q.EHL.Length*q.EHL.Width)
	}
	return read, q.Err()
}

// weigh turns values into scores that never rise along the list. Above the
// Width bits of the sum, a nullable term adds 1 where it should lead: for a
// NULL if NULLs come first, and for a value if not.
func (q *query) weigh(term Term, values number, null mpc.Bits, n int) number {
	score := multiply(q.p, values, magnitude(term.Weight))
	if term.Weight < 0 {
		score = subtract(q.p, constant(term.Offset, q.Width, n), score)
	}
	if term.Nullable {
		leads := q.p.Inverse(null)[0]
		if score = q.p.AndEach(leads, score); q.NullsFirst {
			leads = null
		}
		score = append(score, leads)
	}
	return widen(score, q.scoreWidth())
}

// tieNulls maps n sums of scores to ranks, in which all NULL sums are equal. It
// is monotone, so it maps bounds to bounds.
func (q *query) tieNulls(sum number, n int) number {
	if q.nullable() == 0 {
		return sum
	}
	count, whenValued := sum[q.Width:], uint64(0)
	if !q.NullsFirst {
		whenValued = uint64(q.nullable())
	}
	leads := q.p.Equal(count, constant(q.p.Public(whenValued), len(count), n))
	rank := q.p.AndEach(leads, sum[:q.Width])
	if q.NullsFirst {
		q.p.Not(leads)
	}
	return append(rank, leads)
}
