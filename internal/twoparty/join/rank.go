package join

import (
	"encoding/binary"
	"slices"

	"blindrank/internal/protocol/token"
	"blindrank/internal/twoparty/mpc"
	"blindrank/internal/twoparty/scan"
)

// An Answer is what S1 has of a token.Top.
type Answer struct {
	Rows int // in the join, with its padding
	// Masked is what [Unmask] reads. S2 has none.
	Masked []uint64
}

// Rank joins a token's tables, and finds the first K rows that pass its filter.
//
// Rows that tie in the keys go by the root's row, and then by the other tables' in
// their order. Of two rows of a table, that with the greater priority comes first,
// or else that with the lower lane.
//
// S1 passes the lanes of each table's deleted rows, and S2 passes nil.
func Rank(p *mpc.Party, t *token.Token, pages scan.Pages, dead [][]int) (Answer, error) {
	tables, err := scan.OpenAll(p, t, pages, dead)
	if err != nil {
		return Answer{}, err
	}
	j, err := build(p, t, tables)
	if err != nil {
		return Answer{}, err
	}
	places, err := j.places()
	if err != nil {
		return Answer{}, err
	}
	result, passing, err := j.passing()
	if err != nil {
		return Answer{}, err
	}
	key, err := j.sortKey(result, passing, places)
	if err != nil {
		return Answer{}, err
	}
	k := min(t.K, j.rows)
	columns := []mpc.Column{mpc.ColumnOf(passing, j.rows)}
	for _, place := range places {
		columns = append(columns, place.lane, place.priority)
	}
	columns = p.Least(key, j.rows, k).Move(columns...)
	return Answer{Rows: j.rows, Masked: mask(p, t, columns, k)}, p.Err()
}

// place says which row of one table each row of the join has.
type place struct {
	lane     mpc.Column // plus one, so that no match is 0
	priority mpc.Column
}

// places carries each table's lanes and priorities, and the rest of its parcels.
func (j *joined) places() (places []place, err error) {
	for i, n := range j.nodes {
		priority, err := n.table.Sum(token.Place(i, token.PriorityBits))
		if err != nil {
			return nil, err
		}
		columns, err := j.carry(i, counting(j.p, 1, n.rows, laneWidth(n.token)), mpc.Column{Shares: priority.Shares, Width: token.PriorityBits})
		if err != nil {
			return nil, err
		}
		places = append(places, place{lane: columns[0], priority: columns[1]})
	}
	return places, nil
}

// sortKey returns a number that is least in the row that comes first.
func (j *joined) sortKey(result *scan.Table, passing mpc.Bits, places []place) ([]mpc.Bits, error) {
	p := j.p
	var sums []*scan.Sum
	var columns []mpc.Column
	for _, key := range j.token.Keys {
		sum, err := result.Sum(key.Sum)
		if err != nil {
			return nil, err
		}
		sums = append(sums, sum)
		columns = append(columns, mpc.Column{Shares: sum.Shares, Width: key.Width})
	}
	for _, table := range j.tieBreakers() {
		columns = append(columns, places[table].priority, complement(p, places[table].lane))
	}
	// Rows that differ only in the last of those tables are in the order of its
	// lanes already, and the selection is stable.
	numbers := p.Planes(columns[:len(columns)-1]...)
	for i, sum := range sums {
		numbers[i] = withClasses(p, j.token.Keys[i], sum, numbers[i])
	}
	slices.Reverse(numbers)
	return p.Inverse(append(slices.Concat(numbers...), passing)...), nil
}

// tieBreakers lists the tables whose rows settle ties. It leaves out those whose
// row follows, by unique keys, from that of a table before them.
func (j *joined) tieBreakers() []int {
	tables := []int{j.token.Root()}
	for i := range j.nodes {
		above := i
		for j.nodes[above].token.Unique && !slices.Contains(tables, above) {
			above = j.nodes[above].token.Parent
		}
		if !slices.Contains(tables, above) {
			tables = append(tables, i)
		}
	}
	return tables
}

// withClasses extends a key's value to a number that is greatest in the row that
// comes first. NULLs tie with each other, as do NaNs and the infinities of one sign.
func withClasses(p *mpc.Party, key token.Key, sum *scan.Sum, value []mpc.Bits) []mpc.Bits {
	firstIf := func(first bool, class mpc.Bits) mpc.Bits {
		if first {
			return class
		}
		return p.Inverse(class)[0]
	}
	if sum.Plus != nil {
		// Plus parts NaN and +∞ from the finite sums and −∞. In each of those pairs the
		// infinity is the lesser, and is the one with exactly one flag.
		finite := p.All(p.Inverse(sum.Plus, sum.Minus)...)
		infinite := mpc.Xor([]mpc.Bits{sum.Plus}, []mpc.Bits{sum.Minus})[0]
		value = append(p.AndEach(finite, value), firstIf(key.Ascending, infinite), firstIf(!key.Ascending, sum.Plus))
	}
	if sum.Null != nil {
		value = append(p.AndEach(p.Inverse(sum.Null)[0], value), firstIf(key.NullsFirst, sum.Null))
	}
	return value
}

// mask gives S1 the first k rows of some columns, a word for each number, plus the
// token's pads. Its bits past a column's width are junk.
func mask(p *mpc.Party, t *token.Token, columns []mpc.Column, k int) []uint64 {
	var words []uint64
	for row := range k {
		for _, c := range columns {
			words = append(words, c.Shares[row])
		}
	}
	message := make([]byte, 8*len(words))
	if p.Role() == mpc.S2 {
		for i, pad := range t.Pads(len(words)) {
			binary.LittleEndian.PutUint64(message[8*i:], words[i]+pad)
		}
		p.Pass(mpc.S2, message)
		return nil
	}
	p.Pass(mpc.S2, message)
	for i := range words {
		words[i] += binary.LittleEndian.Uint64(message[8*i:])
	}
	return words
}
