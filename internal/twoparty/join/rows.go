package join

import (
	"blindrank/internal/protocol/token"
	"blindrank/internal/twoparty/mpc"
	"blindrank/internal/twoparty/scan"
)

// Rows joins a token's tables, and returns shares of the rows that pass its filter.
func Rows(p *mpc.Party, t *token.Token, tables []*scan.Table) (*scan.Table, mpc.Bits, error) {
	j, err := build(p, t, tables)
	if err != nil {
		return nil, nil, err
	}
	table := scan.New(p, j)
	passing, err := filter(p, table, t.Filter, j.live)
	if err != nil {
		return nil, nil, err
	}
	passing.Trim(j.rows)
	return table, passing, p.Err()
}
