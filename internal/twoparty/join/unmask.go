package join

import (
	"cmp"
	"math/bits"

	"blindrank/internal/platform/codec"
	"blindrank/internal/protocol/token"
)

// NoMatch is the lane of an optional table in a row that has none of it.
const NoMatch = -1

// A Place is one table's row in a row of a join.
type Place struct {
	Lane     int
	Priority uint32
}

// ComparePlaces is negative if a comes before b among rows that tie.
func ComparePlaces(a, b Place) int {
	return cmp.Or(cmp.Compare(b.Priority, a.Priority), cmp.Compare(a.Lane, b.Lane))
}

// laneWidth holds any of a table's lanes, plus one.
func laneWidth(table *token.Table) int { return max(1, bits.Len(uint(table.Rows()))) }

// Unmask is the proxy's part. Given S2's token and what S1 has of its answer, it
// returns the join's first rows in order, each with a place for every table.
func Unmask(forS2 *token.Token, masked []uint64) (rows [][]Place, err error) {
	// A row's words are whether it exists, and then each table's lane and priority.
	width := 1 + 2*len(forS2.Tables)
	if len(masked)%width != 0 || len(masked)/width > forS2.K {
		return nil, codec.ErrMalformed
	}
	words := forS2.Pads(len(masked))
	for i, word := range masked {
		words[i] = word - words[i]
	}
	for ; len(words) > 0 && words[0]&1 == 1; words = words[width:] {
		row := make([]Place, len(forS2.Tables))
		for i := range row {
			table := &forS2.Tables[i]
			row[i].Lane = int(words[1+2*i]&(1<<laneWidth(table)-1)) - 1
			row[i].Priority = uint32(words[2+2*i] & (1<<token.PriorityBits - 1))
			if row[i].Lane >= table.Rows() || row[i].Lane == NoMatch && !table.Unique {
				return nil, codec.ErrMalformed
			}
		}
		rows = append(rows, row)
	}
	return rows, nil
}
