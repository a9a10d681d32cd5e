// Package total plays either server's part in a token.Count: it counts the rows
// that pass the token's filters, and adds up the sums of its Report over them.
//
//	join.Rows     shares of the rows that pass, in one table or in a join
//	mpc.Keep      shares of each sum in those rows, and of 0 in the others
//	S2 ──► S1     its shares of the totals, under the token's pads
//
// S1 passes the padded totals on to the proxy, which alone can take the pads off.
// Neither server learns a total. A join may open its padded size.
//
// Sums over a whole table need no message between the servers: see [Linear].
package total

import (
	"encoding/binary"
	"math/bits"
	"slices"

	"blindrank/internal/protocol/token"
	"blindrank/internal/twoparty/join"
	"blindrank/internal/twoparty/mpc"
	"blindrank/internal/twoparty/scan"
)

// An Answer is what S1 has for the proxy. S2's means nothing.
type Answer struct {
	Rows int // that were scanned
	// Padded has the count, and then each sum's total, plus a word of S2's pads.
	// Without that word, each is right in the low bits that Widths gives, which hold it.
	Padded []uint64
	Widths []int
}

// Run plays a token. S1 passes the lanes of each table's deleted rows, and S2 passes nil.
func Run(p *mpc.Party, t *token.Token, pages scan.Pages, dead [][]int) (Answer, error) {
	tables, err := scan.OpenAll(p, t, pages, dead)
	if err != nil {
		return Answer{}, err
	}
	table, passing, err := rowsOf(p, t, tables)
	if err != nil {
		return Answer{}, err
	}
	countWidth := max(1, bits.Len(uint(table.Rows())))
	answer := Answer{Rows: table.Rows(), Widths: []int{countWidth}}
	for _, sum := range t.Report {
		answer.Widths = append(answer.Widths, min(64, sum.Width+countWidth))
	}
	shares, err := addUp(p, table, passing, t.Report, answer.Widths)
	if err != nil {
		return Answer{}, err
	}
	answer.Padded = combine(p, t, shares)
	return answer, p.Err()
}

// rowsOf returns the table that a token counts, and shares of the rows that pass.
func rowsOf(p *mpc.Party, t *token.Token, tables []*scan.Table) (*scan.Table, mpc.Bits, error) {
	if len(tables) > 1 || len(t.Tables[0].Filter.Steps) > 0 {
		return join.Rows(p, t, tables)
	}
	passing, err := tables[0].PassingAlive(t.Filter)
	return tables[0], passing, err
}

// addUp returns shares of the count and of each sum's total, in their widths.
func addUp(p *mpc.Party, table *scan.Table, passing mpc.Bits, sums []token.Sum, widths []int) ([]uint64, error) {
	if len(sums) == 0 {
		return []uint64{uint64(p.TallyMod(nil, passing, nil, widths[0]))}, nil
	}
	// The count is the total of a 1 in every row, and so rides in the sums' transfers.
	lists := [][]uint64{slices.Repeat([]uint64{p.Public(1)}, table.Rows())}
	for i, sum := range sums {
		sum.Width = widths[1+i] // a join's shares are right only in the width that is asked for
		shares, err := table.Shares(sum)
		if err != nil {
			return nil, err
		}
		lists = append(lists, shares)
	}
	p.Keep(passing, lists, widths)
	totals := make([]uint64, len(lists))
	for i, list := range lists {
		for _, share := range list {
			totals[i] += share
		}
	}
	return totals, nil
}

// combine gives S1 the sum of both parties' shares and S2's pads.
func combine(p *mpc.Party, t *token.Token, shares []uint64) []uint64 {
	message := make([]byte, 8*len(shares))
	if p.Role() == mpc.S2 {
		for i, pad := range t.Pads(len(shares)) {
			binary.LittleEndian.PutUint64(message[8*i:], shares[i]+pad)
		}
	}
	p.Pass(mpc.S2, message)
	for i := range shares {
		shares[i] += binary.LittleEndian.Uint64(message[8*i:])
	}
	return shares
}
