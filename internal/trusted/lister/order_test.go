package lister

import (
	"cmp"
	"encoding/binary"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/jackc/pgx/v5/pgtype"

	"blindrank/internal/protocol/page"
	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/cell"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/vault"
)

func TestListsHoldTheFirstRowsOfTheirOrder(t *testing.T) {
	const rows = 8192
	random := rand.New(rand.NewPCG(1, 1))
	for name, draw := range map[string]func(lane int) (value float64, null bool){
		"distinct":    func(int) (float64, bool) { return random.NormFloat64(), false },
		"all equal":   func(int) (float64, bool) { return 1, false },
		"few values":  func(int) (float64, bool) { return float64(random.IntN(3)), random.IntN(400) == 0 },
		"mostly NULL": func(int) (float64, bool) { return random.Float64(), random.IntN(30) > 0 },
		"some not finite": func(int) (float64, bool) {
			return []float64{math.NaN(), math.Inf(-1), random.Float64()}[min(random.IntN(200), 2)], false
		},
		"the sample is the extremes": func(lane int) (float64, bool) {
			if lane%64 == 0 {
				return float64(lane - rows/2), false
			}
			return random.Float64(), false
		},
	} {
		definition := &schema.Column{Number: 1, BaseType: pgtype.Float8OID}
		l := &lister{Snapshot: &vault.Snapshot{Rows: rows - 2, Dead: []int{0, 1}}, lanes: rows, places: page.New(token.Places, rows)}
		cells := page.New(token.Page{}, rows)
		bounds := make([]vault.Bound, rows)
		for lane, priority := range random.Perm(rows) {
			l.places.Hide(lane, int64(lane<<token.LaneShift|priority))
			value, null := draw(lane)
			bounds[lane].Priority = priority
			if null {
				cells.Set(lane, page.Null)
				bounds[lane].Class = token.Null
				continue
			}
			order, _ := cell.Of(definition).Order(binary.BigEndian.AppendUint64(nil, math.Float64bits(value)))
			cells.Hide(lane, order)
			if !math.IsNaN(value) && !math.IsInf(value, 0) {
				bounds[lane].Class, bounds[lane].Cell = token.Finite, cells.Cell(lane)
			}
		}
		l.sort(definition, cells)

		for order, sign := range map[vault.Order]int{vault.Ascending: 1, vault.Descending: -1, vault.NullsFirst: 0} {
			groups := map[token.Class]int{token.Finite: 1, token.Null: 2}
			if order == vault.NullsFirst {
				groups = map[token.Class]int{token.Null: -1}
			}
			var want []int32
			for lane := 2; lane < rows; lane++ {
				want = append(want, int32(lane))
			}
			slices.SortFunc(want, func(i, j int32) int {
				a, b := bounds[i], bounds[j]
				return cmp.Or(groups[a.Class]-groups[b.Class], sign*cmp.Compare(a.Cell, b.Cell), b.Priority-a.Priority)
			})
			number := l.segment.List(vault.ListName{Column: 1, Order: order})
			list := l.segment.Lists[number]
			if !slices.Equal(l.entries[number], want[:list.Length]) {
				t.Errorf("%s: list %d has other rows", name, order)
			}
			for level, got := range list.Beyond {
				if got != bounds[want[list.Depth(level+1)]] {
					t.Errorf("%s: level %d of list %d has the bound %v", name, level, order, got)
				}
			}
		}
	}
}
