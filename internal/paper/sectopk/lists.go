package sectopk

import (
	"slices"

	"blindrank/internal/paper/paillier"
	"blindrank/internal/platform/sqlerr"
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
	backwards := term.Weight < 0
	if backwards {
		from, to = q.Rows-to, q.Rows-from
	}
	fields := blockFields
	if q.Method == Batch {
		fields = hashField
	}
	words, err := q.load(q.blocks, List{term.Column, q.NullsFirst != backwards}, from, to, fields)
	if err != nil {
		return prefix{}, err
	}
	if backwards {
		for _, field := range words {
			slices.Reverse(field)
		}
	}
	tagged := q.unpack(words[rowField], 1+q.RowBits)
	values := q.unpack(words[valueField], q.Width)
	read := prefix{score: q.weigh(q.p, term, values, tagged[0], to-from), row: tagged[1:]}
	if fields > hashField {
		read.hash = q.unpack(words[hashField], q.EHL.Length*q.EHL.Width)
	}
	return read, q.Err()
}

// load returns shares of the first fields of a stored list's entries from to to − 1.
func (s *Session) load(blocks Blocks, list List, from, to, fields int) (words [][]uint64, err error) {
	size := slots(s.key)
	first := from / size
	count := (to+size-1)/size - first
	packed := make([]paillier.Ciphertext, fields*count)
	if s.p.Role() == S1 {
		stored, err := blocks(list, first, count)
		if err != nil {
			return nil, err
		}
		var block [blockFields]paillier.Ciphertext
		for b := range count {
			if len(stored) != count || s.key.Inner.Decode(block[:], stored[b]) != nil {
				return nil, errDamaged
			}
			for field := range fields {
				packed[field*count+b] = block[field]
			}
		}
	}
	for field := range slices.Chunk(s.split(packed), count*size) {
		words = append(words, field[from%size:][:to-from])
	}
	return words, s.Err()
}
