package plan

import (
	"cmp"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/cell"
	"blindrank/internal/trusted/threshold"
	"blindrank/internal/trusted/vault"
)

// list gives a table a segment of some of its rows, whose lists have one entry for each
// level. It returns each list's rows. A row's priority falls as its number rises.
func (r trial) list(rows []int) (entries [][]int) {
	segment := new(vault.Segment)
	for i, c := range r.columns {
		segment.Carried = append(segment.Carried, c.Number)
		bound := func(row int) vault.Bound {
			b := vault.Bound{Priority: 99 - row}
			if value := r.column(i).values[row]; value == nil {
				b.Class = token.Null
			} else if value.Class == cell.Finite {
				b.Class = token.Finite
				b.Cell, _ = c.key(r.rows[row])
			}
			return b
		}
		for order, sign := range []int{vault.Ascending: 1, vault.Descending: -1, vault.NullsFirst: 0} {
			groups := map[token.Class]int{token.Finite: 1, token.Null: 2}
			if sign == 0 {
				groups = map[token.Class]int{token.Null: -1}
			}
			sorted := slices.SortedStableFunc(slices.Values(rows), func(x, y int) int {
				a, b := bound(x), bound(y)
				return cmp.Or(groups[a.Class]-groups[b.Class], sign*cmp.Compare(a.Cell, b.Cell))
			})
			list := vault.List{ListName: vault.ListName{Column: c.Number, Order: vault.Order(order)}}
			for level, row := range sorted[1:] {
				list.Beyond[level] = bound(row)
			}
			entries = append(entries, sorted)
			segment.Lists = append(segment.Lists, list)
		}
	}
	r.Segments = append(r.Segments, segment)
	return entries
}

// clears reports whether the sieve would take a row to be above a bound.
func (r trial) clears(t *rapid.T, row int, bound threshold.Bound) bool {
	key := r.Keys[0].token
	order := slices.Compare(rank(key, r.total(t, key.Sum, r.rows[row])), rank(key, total{null: bound.Class == token.Null, tick: bound.Sum}))
	return bound.Empty || order > 0 || order == 0 && len(r.Keys) == 1 && uint32(99-row) > bound.Priority
}

func TestWinnersThatClearABoundAreWinnersOfTheTable(t *testing.T) {
	var found int64
	rapid.Check(t, func(t *rapid.T) {
		r := drawTrial(t)
		var lists [][][]int // by segment, and by list
		for rows := range slices.Chunk(r.everyRow(), pick(t, "segment", 12, 6)) {
			lists = append(lists, r.list(rows))
		}
		threshold, err := r.Threshold(r.Source)
		if err != nil {
			t.Skip(err)
		}
		k := rapid.IntRange(1, 4).Draw(t, "k")
		for level, bound := range threshold.Bounds[:5] {
			if bound.Class == 0 && !bound.Empty {
				continue
			}
			var prefix []int
			for i, segment := range r.Segments {
				for _, l := range threshold.Lists {
					prefix = append(prefix, lists[i][segment.List(l)][:level+1]...)
				}
			}
			slices.Sort(prefix)
			prefix = slices.Compact(prefix)
			for row := range r.rows {
				if r.Keys[0].slack.Sign() == 0 && !slices.Contains(prefix, row) && r.clears(t, row, bound) {
					t.Fatalf("row%s is beyond level %d, but clears its bound %v", r.describe(r.rows[row]), level, bound)
				}
			}
			prefix = slices.DeleteFunc(prefix, func(row int) bool { return !r.passes[row] || !r.clears(t, row, bound) })
			if len(prefix) < k {
				continue
			}
			winners := r.top(t, r.join.Token(r.Filter, r.Keys, k), prefix)
			certain, _ := r.Certain(r.join, r.fetch(winners), k)
			if safe, _ := r.safe(winners); certain > safe {
				t.Fatalf("of winners %v at level %d, %d are safe, but %d certain", winners, level, safe, certain)
			}
			found += certain
		}
	})
	if found == 0 {
		t.Error("no row of a prefix was ever certain")
	}
}
