package total

import (
	"slices"

	"blindrank/internal/protocol/page"
	"blindrank/internal/protocol/token"
	"blindrank/internal/twoparty/mpc"
	"blindrank/internal/twoparty/scan"
)

// Linear reports whether a token only adds up cells, over all of one table. The totals of each
// server's shares are then shares of its totals. The proxy has the mask key, and works out S2's itself.
func Linear(t *token.Token) bool {
	filled := func(term token.Addend) bool { return term.Nulls == token.Filled }
	return len(t.Tables) == 1 && len(t.Tables[0].Filter.Steps)+len(t.Filter.Steps) == 0 &&
		!slices.ContainsFunc(t.Report, func(sum token.Sum) bool { return len(sum.Pieces) > 0 || slices.ContainsFunc(sum.Terms, filled) })
}

// Shares returns one server's shares, modulo 2^64, of a Linear token's count and then of each of
// its totals. It needs the lanes of the deleted rows, ascending.
func Shares(role mpc.Role, t *token.Token, pages scan.Pages, dead []int) ([]uint64, error) {
	table := &t.Tables[0]
	starts, live := table.Starts(), uint64(table.Rows()-len(dead))
	totals := make([]uint64, 1+len(t.Report))
	if role == mpc.S1 {
		totals[0] = live
	}
	var values []uint64
	for i, sum := range t.Report {
		total := live * sum.Offset
		for _, term := range sum.Terms {
			err := pages(table, term.Page, func(run int, p page.Page) {
				values = append(values[:0], make([]uint64, p.Rows)...)
				p.Accumulate(values, term.Weight, term.Shift, role == mpc.S2)
				first, _ := slices.BinarySearch(dead, starts[run])
				for _, lane := range dead[first:] {
					if lane < starts[run] || lane >= starts[run]+p.Rows {
						break
					}
					values[lane-starts[run]] = 0
				}
				for _, value := range values {
					total += value
				}
			})
			if err != nil {
				return nil, err
			}
		}
		totals[1+i] = total
	}
	return totals, nil
}
