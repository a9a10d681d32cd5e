package topk

import (
	"blindrank/internal/protocol/token"
	"blindrank/internal/twoparty/join"
	"blindrank/internal/twoparty/mpc"
	"blindrank/internal/twoparty/scan"
)

// A Total is what a server learns from a token.Count.
type Total struct {
	Depth int // rows scanned
	// Masked is the count plus S2's pad, modulo 2^32. S2's is 0.
	Masked uint32
}

// Count counts the rows that pass a token's filters. Its arguments are as Top's.
func Count(p *mpc.Party, t *token.Token, pages scan.Pages, dead [][]int) (Total, error) {
	tables, err := openTables(p, t, pages, dead)
	if err != nil {
		return Total{}, err
	}
	tally, err := join.Count(p, t, tables)
	if err != nil {
		return Total{}, err
	}
	if p.Role() == mpc.S2 {
		tally.Share += mpc.Count(t.Pads(1)[0])
	}
	masked, err := p.OpenCountToS1(tally.Share)
	return Total{Depth: tally.Rows, Masked: masked}, err
}
