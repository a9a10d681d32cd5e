package sketch

import (
	"blindrank/internal/protocol/page"
	"blindrank/internal/protocol/token"
	"blindrank/internal/twoparty/mpc"
	"blindrank/internal/twoparty/scan"
)

// Records has a string of that many Bits for each row, in whole words.
//
// A record of a report has all that one server can work out alone. For each sum that is
// its share of the terms' total, cut to the sum's width, and then its shares of the flags
// that each term uses. The offset and the fills are left to the proxy.
type Records struct {
	Bits  int
	Words []uint64
}

func newRecords(rows, bits int) Records {
	return Records{Bits: bits, Words: make([]uint64, rows*((bits+63)/64))}
}

// At returns one row's record.
func (r Records) At(row int) []uint64 {
	words := (r.Bits + 63) / 64
	return r.Words[row*words:][:words]
}

// flagsOf lists the flags that a term uses.
func flagsOf(term token.Addend) (flags []page.Flag) {
	if term.Nulls != token.NotNull {
		flags = append(flags, page.Null)
	}
	if term.Rising || term.Falling {
		flags = append(flags, page.Plus, page.Minus)
	}
	return flags
}

// RecordBits returns the size of a report's records.
func RecordBits(report []token.Sum) (bits int) {
	for _, sum := range report {
		bits += sum.Width
		for _, term := range sum.Terms {
			bits += len(flagsOf(term))
		}
	}
	return bits
}

// Read returns one server's records of a table's rows.
func Read(table *token.Table, report []token.Sum, pages scan.Pages, role mpc.Role) (Records, error) {
	records := newRecords(table.Rows(), RecordBits(report))
	shares, starts := make([]uint64, table.Rows()), table.Starts()
	next := 0 // bit of a record
	for _, sum := range report {
		clear(shares)
		sumAt := next
		next += sum.Width
		for _, term := range sum.Terms {
			flags := flagsOf(term)
			err := pages(table, term.Page, func(run int, p page.Page) {
				p.Accumulate(shares[starts[run]:], term.Weight, term.Shift, role == mpc.S2)
				for i, flag := range flags {
					records.putFlags(starts[run], next+i, p.Flags(flag), p.Rows)
				}
			})
			if err != nil {
				return Records{}, err
			}
			next += len(flags)
		}
		for row, share := range shares {
			putField(records.At(row), sumAt, sum.Width, share)
		}
	}
	return records, nil
}

// putFlags copies a bitmap to one bit of the records from first on.
func (r Records) putFlags(first, at int, bitmap []byte, rows int) {
	words := (r.Bits + 63) / 64
	for i := range rows {
		r.Words[(first+i)*words+at/64] |= uint64(bitmap[i/8]>>(i%8)&1) << (at % 64)
	}
}

// A Value is one sum in one row. Sum is zero unless it is Finite.
type Value struct {
	Class token.Class
	Sum   uint64
}

// Open fills in a row's values from both servers' records. The report's secrets are in the clear.
func Open(values []Value, report []token.Sum, first, second []uint64) {
	next := 0
	flag := func() bool {
		next++
		return field(first, next-1, 1) != field(second, next-1, 1)
	}
	for i, sum := range report {
		total := sum.Offset + field(first, next, sum.Width) + field(second, next, sum.Width)
		next += sum.Width
		var null, plus, minus bool
		for _, term := range sum.Terms {
			absent := term.Nulls != token.NotNull && flag()
			if absent && term.Nulls == token.Filled { // a NULL's cell is 0
				total += term.Fill
			}
			null = null || absent && term.Nulls == token.Nullable
			if term.Rising || term.Falling {
				up, down := flag(), flag()
				plus = plus || term.Rising && up || term.Falling && down
				minus = minus || term.Rising && down || term.Falling && up
			}
		}
		switch {
		case null:
			values[i] = Value{Class: token.Null}
		case plus && minus:
			values[i] = Value{Class: token.NaN}
		case plus:
			values[i] = Value{Class: token.PlusInfinity}
		case minus:
			values[i] = Value{Class: token.MinusInfinity}
		default:
			values[i] = Value{Class: token.Finite, Sum: total & lowMask(sum.Width)}
		}
	}
}
