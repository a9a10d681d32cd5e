package scan

import (
	"fmt"

	"blindrank/internal/protocol/page"
	"blindrank/internal/protocol/token"
	"blindrank/internal/twoparty/mpc"
)

// Pages calls visit with a server's page of that name in each of a table's runs,
// in any order. A page is valid only during the call.
type Pages func(table *token.Table, name token.Page, visit func(run int, p page.Page)) error

// Masks returns S2's pages, which it recomputes from the mask key, in one buffer.
func Masks(maskKey [32]byte) Pages {
	var masks page.Page
	return func(table *token.Table, name token.Page, visit func(int, page.Page)) error {
		for i, run := range table.Runs {
			masks = page.Masks(masks.Data, maskKey, name, run)
			visit(i, masks)
		}
		return nil
	}
}

// stored is the Source of a table's runs, laid end to end.
type stored struct {
	role   mpc.Role
	table  *token.Table
	pages  Pages
	rows   int
	starts []int // the first lane of each run
}

// Open returns a party's view of a table in storage. Only S1 knows the lanes of
// deleted rows; S2 passes none.
func Open(p *mpc.Party, table *token.Table, pages Pages, dead []int) (*Table, error) {
	s := &stored{role: p.Role(), table: table, pages: pages, rows: table.Rows(), starts: table.Starts()}
	if s.rows > mpc.MaxRows {
		return nil, fmt.Errorf("a scan reads at most %d rows, not %d", mpc.MaxRows, s.rows)
	}
	t := New(p, s)
	for _, lane := range dead {
		if lane < s.rows {
			t.Alive[lane/64] &^= 1 << (lane % 64)
		}
	}
	return t, nil
}

// OpenAll opens each of a token's tables. S2 passes nil for their deleted rows.
func OpenAll(p *mpc.Party, t *token.Token, pages Pages, dead [][]int) ([]*Table, error) {
	tables := make([]*Table, len(t.Tables))
	for i := range tables {
		var lanes []int
		if i < len(dead) {
			lanes = dead[i]
		}
		table, err := Open(p, &t.Tables[i], pages, lanes)
		if err != nil {
			return nil, err
		}
		tables[i] = table
	}
	return tables, nil
}

func (s *stored) Rows() int { return s.rows }

func (s *stored) Add(shares []uint64, term token.Addend, _ int) (flags Flags, err error) {
	if term.Nulls != token.NotNull {
		flags[page.Null] = mpc.NewBits(s.rows)
	}
	if term.Rising || term.Falling {
		flags[page.Plus], flags[page.Minus] = mpc.NewBits(s.rows), mpc.NewBits(s.rows)
	}
	roundUp := s.role == mpc.S2
	return flags, s.pages(s.table, term.Page, func(run int, p page.Page) {
		p.Accumulate(shares[s.starts[run]:], term.Weight, term.Shift, roundUp)
		for flag, plane := range flags {
			if plane != nil {
				plane.Insert(s.starts[run], p.Flags(page.Flag(flag)), p.Rows)
			}
		}
	})
}
