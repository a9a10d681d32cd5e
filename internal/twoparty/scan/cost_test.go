package scan_test

import (
	"testing"
	"testing/synctest"
	"time"

	"blindrank/internal/protocol/token"
	"blindrank/internal/twoparty/mpc"
	"blindrank/internal/twoparty/ot"
	"blindrank/internal/twoparty/scan"
	rig "blindrank/internal/twoparty/twopartytest"
)

// nullable returns a sum of that many nullable terms.
func nullable(terms, width int) token.Sum {
	sum := token.Sum{Width: width}
	for i := range terms {
		sum.Terms = append(sum.Terms, token.Addend{Page: rig.PageOf(i), Weight: 1, Nulls: token.Nullable})
	}
	return sum
}

// roughPass is the filter of a typical sieve.
var roughPass = token.Filter{
	Sums:  []token.Sum{nullable(3, 18)},
	Steps: []token.Step{{Op: token.AtLeast, Drop: 5}, {Op: token.InClass}, {Op: token.Or, Operand: 2}},
}

// exactPass returns a filter of two tests, and a pivot of three keys and a priority.
func exactPass(width int) token.Filter {
	const keys = 3
	and, or := token.Step{Op: token.And, Operand: 2}, token.Step{Op: token.Or, Operand: 2}
	var f token.Filter
	for key := range keys {
		f.Sums = append(f.Sums, nullable(3, width))
		class := token.Step{Op: token.InClass, Operand: key}
		f.Steps = append(f.Steps, token.Step{Op: token.AtLeast, Operand: key}, class, or, token.Step{Op: token.Equal, Operand: key}, class, or)
	}
	f.Sums = append(f.Sums, token.Place(0, token.PriorityBits), nullable(1, 17))
	f.Steps = append(f.Steps, token.Step{Op: token.AtLeast, Operand: keys})
	for range keys {
		f.Steps = append(f.Steps, and, or)
	}
	bound := token.Step{Op: token.AtLeast, Operand: keys + 1}
	f.Steps = append(f.Steps, bound, and, bound, and)
	return f
}

func inList(length int) token.Filter {
	f := token.Filter{Sums: []token.Sum{nullable(1, 17)}, Steps: []token.Step{{Op: token.Equal}}}
	for range length - 1 {
		f.Steps = append(f.Steps, token.Step{Op: token.Equal}, token.Step{Op: token.Or, Operand: 2})
	}
	return f
}

// sieve takes a sieve's steps over meaningless shares, and returns their cost.
func sieve(t testing.TB, servers *rig.Servers, filter token.Filter, rows int) (cost mpc.Cost) {
	const recordBits = 85
	err := servers.Each(func(role mpc.Role) error {
		p := servers.Parties[role]
		p.Pass(mpc.S1, make([]byte, 1)) // stands for the token
		table, err := scan.Open(p, &token.Table{Runs: []token.Run{{Rows: rows}}}, scan.Masks([32]byte{}), nil)
		if err != nil {
			return err
		}
		passing, err := table.PassingAlive(filter)
		if err != nil {
			return err
		}
		p.Attach(passing, [2][]uint64{mpc.S1: make([]uint64, 2*rows)}[role], rows, recordBits)
		p.Pass(mpc.S2, make([]byte, 1))
		if spent := p.Finish(); role == mpc.S1 {
			cost = spent
		}
		return p.Err()
	})
	if err != nil {
		t.Fatal(err)
	}
	return cost
}

func TestSievesKeepToTheirBudgets(t *testing.T) {
	if testing.Short() {
		t.Skip("takes a second or more")
	}
	servers := rig.ConnectBy(t, ot.Ferret, 0)
	for _, c := range []struct {
		name                     string
		filter                   token.Filter
		rows                     int64
		flights, transfers, bits int64 // the last two for each row
	}{
		{"rough", roughPass, 50_000, 8, 27, 190},
		{"rough", roughPass, 190_000, 10, 25, 170},
		{"exact", exactPass(18), 2048, 16, 320, 1400},
		{"exact and wide", exactPass(64), 2048, 18, 1100, 4600},
		{"nearest", nearestPass(), 16_384, 12, 145, 2450},
		{"IN list", inList(100), 256, 12, 3000, 10000},
	} {
		cost := sieve(t, servers, c.filter, int(c.rows))
		transfers := int64(ot.Batch*(cost.Used.Short[0]+cost.Used.Short[1]+cost.Used.Long[0]+cost.Used.Long[1])) / c.rows
		bits := 8 * cost.Bytes / c.rows
		t.Logf("%s, %d rows: %d flights, and for each row %d transfers and %d bits", c.name, c.rows, cost.Rounds, transfers, bits)
		if cost.Rounds > c.flights || transfers > c.transfers || bits > c.bits {
			t.Errorf("the budget is %d, %d and %d", c.flights, c.transfers, c.bits)
		}
	}
}

// In a synctest bubble only the link's delay takes time, so the clock gives the flights exactly.
// With no stock, S1 waits twice for SoftSpokenOT's corrections: at the start, and in Attach.
func TestRoundsAreRealFlights(t *testing.T) {
	const delay = 100 * time.Millisecond
	for source, stalls := range map[ot.Source]int64{ot.Ferret: 0, ot.SoftSpoken: 4} {
		synctest.Test(t, func(t *testing.T) {
			servers := rig.ConnectBy(t, source, delay)
			sieve(t, servers, roughPass, 64) // Ferret's first messages
			for _, filter := range []token.Filter{roughPass, exactPass(18), inList(5)} {
				start := time.Now()
				cost := sieve(t, servers, filter, 10_000)
				if flights := int64(time.Since(start) / delay); flights < cost.Rounds || flights > cost.Rounds+stalls {
					t.Errorf("source %d: %d flights were counted, and %d flown", source, cost.Rounds, flights)
				}
			}
		})
	}
}

// BenchmarkSieve runs both servers, with Ferret and no stock.
func BenchmarkSieve(b *testing.B) {
	filtered := token.Filter{
		Sums:  []token.Sum{nullable(3, 18), nullable(1, 17)},
		Steps: append(roughPass.Steps[:3:3], token.Step{Op: token.AtLeast, Operand: 1}, token.Step{Op: token.And, Operand: 2}),
	}
	servers := rig.ConnectBy(b, ot.Ferret, 0)
	for _, c := range []struct {
		name   string
		filter token.Filter
		rows   int
	}{{"rough", roughPass, 190_000}, {"filtered", filtered, 1_000_000}, {"nearest", nearestPass(), 1_000_000}} {
		b.Run(c.name, func(b *testing.B) {
			var cost mpc.Cost
			for b.Loop() {
				cost = sieve(b, servers, c.filter, c.rows)
			}
			b.ReportMetric(float64(cost.Rounds), "flights")
			b.ReportMetric(float64(cost.Bytes), "bytes")
		})
	}
}

// nearestPass is the coarse filter for the nearest points in three dimensions of floats.
func nearestPass() token.Filter {
	sum := token.Sum{Width: 38}
	for range 3 {
		term := token.Addend{Page: rig.PageOf(rig.Float), Weight: 1, Shift: 24, Rising: true}
		factor := token.Factor{Sum: token.Sum{Terms: []token.Addend{term}, Width: 61}, Drop: 38}
		sum.Pieces = append(sum.Pieces, token.Piece{Form: token.Square, Weight: -1, Factors: []token.Factor{factor}})
	}
	class := token.Step{Op: token.InClass}
	steps := []token.Step{{Op: token.AtLeast, Drop: 5}, class, {Op: token.And, Operand: 2}, class, {Op: token.Or, Operand: 2}}
	return token.Filter{Sums: []token.Sum{sum}, Steps: steps}
}
