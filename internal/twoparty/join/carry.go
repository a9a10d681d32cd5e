package join

import (
	"slices"

	"blindrank/internal/protocol/page"
	"blindrank/internal/protocol/token"
	"blindrank/internal/twoparty/mpc"
	"blindrank/internal/twoparty/scan"
)

// A term is worked out in its own table, and carried to the join's rows along that
// table's route. All of a table's terms go in one trip.

// A parcel is a term on its way.
type parcel struct {
	term  token.Addend
	width int
	// columns has its shares, and then the flags that it has. A row with no match
	// gets zeros, so NULL travels inverted.
	columns []mpc.Column
	flags   []page.Flag
}

// parcelFor returns a term's parcel, which is at least that wide, and may yet have to be carried.
func (j *joined) parcelFor(term token.Addend, width int) *parcel {
	term.Fill = 0 // a share, which the scan adds
	at := slices.IndexFunc(j.parcels, func(p *parcel) bool { return p.term == term && p.width >= width })
	if at < 0 {
		at = len(j.parcels)
		j.parcels = append(j.parcels, &parcel{term: term, width: width})
	}
	return j.parcels[at]
}

// expect makes parcels for the terms of some sums.
func (j *joined) expect(sums ...token.Sum) {
	for _, sum := range sums {
		for _, term := range sum.Terms {
			if len(j.nodes[term.Table].route) > 0 {
				j.parcelFor(term, min(sum.Width+1, 64)) // a comparison needs a sign bit
			}
		}
	}
}

// carry takes a table's waiting parcels to the join's rows, and with them some other columns.
func (j *joined) carry(table int, others ...mpc.Column) ([]mpc.Column, error) {
	n := j.nodes[table]
	var waiting []*parcel
	var columns []mpc.Column
	for _, parcel := range j.parcels {
		if parcel.term.Table != table || parcel.columns != nil {
			continue
		}
		if err := parcel.fill(j.p, n); err != nil {
			return nil, err
		}
		waiting = append(waiting, parcel)
		columns = append(columns, parcel.columns...)
	}
	columns = n.forward(append(columns, others...)...)
	for _, parcel := range waiting {
		columns = columns[copy(parcel.columns, columns):]
	}
	return columns, j.p.Err()
}

// fill reads the term in its own table.
func (c *parcel) fill(p *mpc.Party, n *node) error {
	shares := make([]uint64, n.rows)
	flags, err := n.table.Add(shares, c.term, c.width)
	if err != nil {
		return err
	}
	p.Not(flags[page.Null])
	c.columns = []mpc.Column{{Shares: shares, Width: c.width}}
	for flag, plane := range flags {
		if plane != nil {
			c.flags = append(c.flags, page.Flag(flag))
			c.columns = append(c.columns, mpc.ColumnOf(plane, n.rows))
		}
	}
	return nil
}

// Rows implements scan.Source.
func (j *joined) Rows() int { return j.rows }

// Add implements scan.Source.
func (j *joined) Add(shares []uint64, term token.Addend, width int) (flags scan.Flags, err error) {
	n := j.nodes[term.Table]
	if len(n.route) == 0 {
		return n.table.Add(shares, term, width)
	}
	parcel := j.parcelFor(term, width)
	if parcel.columns == nil {
		if _, err := j.carry(term.Table); err != nil {
			return flags, err
		}
	}
	for i, share := range parcel.columns[0].Shares {
		shares[i] += share
	}
	for i, flag := range parcel.flags {
		flags[flag] = parcel.columns[1+i].LowBits()
	}
	j.p.Not(flags[page.Null])
	return flags, nil
}
