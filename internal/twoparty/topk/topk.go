// Package topk plays either server's part in a token: [Top] or [Count], as its
// operation says. Both servers call the same function, each with its own half of
// the token and its own pages.
//
//	scan.Open        each table's runs, as shares
//	join             filters, matches, and selects or counts           may open a padded size
//	topk             the winners' lanes, or the masked count           opens them to S1
//
// Nothing else that depends on the data is opened.
package topk

import (
	"slices"

	"blindrank/internal/protocol/token"
	"blindrank/internal/twoparty/join"
	"blindrank/internal/twoparty/mpc"
	"blindrank/internal/twoparty/scan"
)

// Winners is what a server learns from a token.Top.
type Winners struct {
	Depth int // rows scanned, or entries read of each list
	// Level is the lists' halting level. It is token.Levels if they ran out, and
	// there are then no Lanes.
	Level int
	// Lanes has each table's winners, ascending. S2's are empty.
	Lanes [][]int
}

// Top selects a token's first K rows. S1 passes the lanes of each table's deleted
// rows, ascending, and S2 passes nil.
func Top(p *mpc.Party, t *token.Token, pages scan.Pages, dead [][]int) (Winners, error) {
	tables, err := openTables(p, t, pages, dead)
	if err != nil {
		return Winners{}, err
	}
	selection, err := join.Top(p, t, tables)
	if err != nil {
		return Winners{}, err
	}
	winners := Winners{Depth: selection.Rows, Lanes: make([][]int, len(tables))}
	for i, chosen := range selection.Chosen {
		winners.Lanes[i], err = openLanes(p, chosen)
		if err != nil {
			return Winners{}, err
		}
	}
	return winners, nil
}

func openTables(p *mpc.Party, t *token.Token, pages scan.Pages, dead [][]int) ([]*scan.Table, error) {
	tables := make([]*scan.Table, len(t.Tables))
	for i := range tables {
		table, err := scan.Open(p, &t.Tables[i], pages, deadIn(dead, i))
		if err != nil {
			return nil, err
		}
		tables[i] = table
	}
	return tables, nil
}

func deadIn(dead [][]int, table int) []int {
	if table >= len(dead) {
		return nil
	}
	return dead[table]
}

// openLanes tells S1 which lanes are set. S2 gets none.
func openLanes(p *mpc.Party, chosen mpc.Bits) ([]int, error) {
	opened, err := p.OpenToS1(chosen)
	return slices.Collect(opened.Ones()), err
}
