// Package topk plays either server's part in a token. Every result is opened here,
// or by [threshold.Prefix.Lanes] at its call. On the way, package threshold opens
// a halting level, and package join a padded size.
package topk

import (
	"slices"

	"blindrank/internal/protocol/token"
	"blindrank/internal/twoparty/join"
	"blindrank/internal/twoparty/mpc"
	"blindrank/internal/twoparty/scan"
	"blindrank/internal/twoparty/threshold"
)

// A Result is what a server learns from a token.
type Result struct {
	Depth int // rows scanned, or entries read of each list
	Level int // of the lists, or token.Levels if they ran out
	// Only S1 gets the rest.
	Count uint32  // plus S2's pad
	Lanes [][]int // of each table's winners, ascending
}

// Run runs a token. S1 passes the lanes of each table's deleted rows, and S2 none.
func Run(p *mpc.Party, t *token.Token, pages scan.Pages, dead [][]int) (result Result, err error) {
	dead = append(dead, make([][]int, len(t.Tables)-len(dead))...)
	tables, root := make([]*scan.Table, len(t.Tables)), t.Root()
	for i := range tables {
		if tables[i], err = scan.Open(p, &t.Tables[i], pages, dead[i]); err != nil {
			return result, err
		}
	}
	var prefix *threshold.Prefix
	if t.Lists != nil {
		if prefix, result.Level, err = threshold.Open(p, t, pages, dead[root]); prefix == nil {
			return result, err
		}
		tables[root], result.Depth = prefix.Table, prefix.Depth
	}

	var chosen []mpc.Bits
	if prefix != nil && len(tables) == 1 { // the prefix has applied the filter
		chosen = make([]mpc.Bits, 1)
		chosen[0], err = prefix.TopK(t.K, nil, t.Keys)
	} else {
		var joined join.Result
		if joined, err = join.Run(p, t, tables); prefix == nil {
			result.Depth = joined.Rows
		}
		if chosen = joined.Chosen; err == nil && t.Operation == token.Count {
			result.Count, err = p.OpenCountToS1(joined.Count + mpc.Count(t.Pad))
		}
	}
	for i := 0; i < len(chosen) && err == nil; i++ {
		var lanes []int
		if prefix != nil && i == root {
			lanes, err = prefix.Lanes(chosen[i])
		} else {
			chosen[i], err = p.OpenToS1(chosen[i])
			lanes = slices.Collect(chosen[i].Ones())
		}
		result.Lanes = append(result.Lanes, lanes)
	}
	return result, err
}
