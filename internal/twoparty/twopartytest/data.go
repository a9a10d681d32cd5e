package twopartytest

import (
	"math/big"

	"blindrank/internal/protocol/page"
	"blindrank/internal/protocol/token"
)

// A Kind says whether a value is a number. All but Null are in PostgreSQL's order.
type Kind int

// The zero Kind is Finite.
const (
	MinusInfinity Kind = iota - 1
	Finite
	PlusInfinity
	NaN
	Null
)

// A Value is one column of one row. N is 0 unless it is Finite.
type Value struct {
	Kind Kind
	N    int64
}

// Every table has these columns.
const (
	Serial   = iota // distinct, and never NULL
	Required        // never NULL
	Optional        // may be NULL
	Foreign         // may be NULL, and repeats some of the first serials
	Float           // of any Kind, in a wide page
	columns
)

// FloatShift is the number of bits after the point in a Float's cell.
const FloatShift = 62

// A Row is a value for each column, and whether it is deleted.
type Row struct {
	Values [columns]Value
	Dead   bool
}

// Data is a token's tables in the clear. Each is its rows, by lane.
type Data struct {
	Tables [][]Row

	rows map[token.ID][]Row // of each run and block
}

var maskKey = [32]byte{1}

// MasksAt returns S2's shares of some of a run's rows, as the proxy works them out.
func MasksAt(name token.Page, run token.Run, rows []int) page.Page {
	return page.MasksAt(maskKey, name, run, rows)
}

// PageOf names a column's page.
func PageOf(column int) token.Page {
	return token.Page{ID: token.ID{byte(column)}, Wide: column == Float}
}

func columnOf(name token.Page) int { return int(name.ID[0]) }

// newRun stores some rows as a run or a block.
func (d *Data) newRun(rows []Row) token.Run {
	run := token.Run{ID: token.RandomID(), Rows: len(rows)}
	d.rows[run.ID] = rows
	return run
}

// stored is S1's scan.Pages. It visits the runs last first, as any order must do.
func (d *Data) stored(table *token.Table, name token.Page, visit func(int, page.Page)) error {
	for i := len(table.Runs) - 1; i >= 0; i-- {
		run := table.Runs[i]
		p := page.Masks(nil, maskKey, name, run)
		if name == token.Places { // no run is Placed
			p = page.New(name, p.Rows)
		} else {
			for at, row := range d.rows[run.ID] {
				hide(&p, at, row.Values[columnOf(name)])
			}
		}
		visit(i, p)
	}
	return nil
}

func hide(p *page.Page, at int, v Value) {
	if p.Wide {
		p.HideWide(at, new(big.Int).Lsh(big.NewInt(v.N), FloatShift))
	} else {
		p.Hide(at, v.N)
	}
	if v.Kind == Null {
		p.Set(at, page.Null)
	}
	if v.Kind == PlusInfinity || v.Kind == NaN {
		p.Set(at, page.Plus)
	}
	if v.Kind == MinusInfinity || v.Kind == NaN {
		p.Set(at, page.Minus)
	}
}

func (d *Data) deadLanes() [][]int {
	dead := make([][]int, len(d.Tables))
	for i, rows := range d.Tables {
		for lane, row := range rows {
			if row.Dead {
				dead[i] = append(dead[i], lane)
			}
		}
	}
	return dead
}
