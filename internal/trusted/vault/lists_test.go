package vault

import (
	"encoding/binary"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/jackc/pgx/v5/pgtype"

	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/page"
	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/cell"
	"blindrank/internal/trusted/schema"
)

// runsOf returns a snapshot of a table of integers, given each run's lanes and
// how many of them are dead. Run i has the ID {i}.
func runsOf(sizes ...[2]int) *Snapshot {
	s := &Snapshot{Table: &schema.Table{Columns: []schema.Column{{Number: 1, BaseType: pgtype.Int4OID}}}}
	for i, size := range sizes {
		var dead enginewire.Lanes
		for lane := range size[1] {
			dead = append(dead, lane)
		}
		s.add(token.Run{ID: token.ID{byte(i)}, Rows: size[0]}, dead)
	}
	return s
}

// segmentOf returns a segment with the ID {number}, made when its runs had that many rows.
func segmentOf(number byte, rows int, runs ...byte) *Segment {
	segment := &Segment{ID: token.ID{number}, Rows: rows}
	for _, run := range runs {
		segment.Runs = append(segment.Runs, token.ID{run})
	}
	return segment
}

// wantGroups compares groups of runs by the runs' numbers.
func wantGroups(t *testing.T, name string, groups []*Snapshot, want ...[]byte) {
	t.Helper()
	got := make([][]byte, len(groups))
	for i, group := range groups {
		for _, run := range group.Runs {
			got[i] = append(got[i], run.ID[0])
		}
	}
	if !slices.EqualFunc(got, want, slices.Equal) {
		t.Errorf("%s: got runs %v, want %v", name, got, want)
	}
}

func TestStaleSegmentsAreNotAdopted(t *testing.T) {
	s := runsOf([2]int{8000, 1000}, [2]int{8000, 1001}, [2]int{8000, 0})
	s.adopt([]*Segment{segmentOf(10, 8000, 0), segmentOf(11, 8000, 1), segmentOf(12, 8001, 2, 9)})
	if len(s.Segments) != 1 || s.Listed() != 8000 || !slices.Equal(s.stale, enginewire.IDs{{11}, {12}}) {
		t.Errorf("adopted %v, and found %v stale", s.Segments, s.stale)
	}
}

func TestRelistingKeepsLargeSegments(t *testing.T) {
	s := runsOf([2]int{60000, 0}, [2]int{4000, 0}, [2]int{1500, 0}, [2]int{1500, 0})
	s.adopt([]*Segment{segmentOf(10, 60000, 0), segmentOf(11, 4000, 1), segmentOf(12, 3000, 9)})
	stale, groups := s.relisting(0)
	wantGroups(t, "3,000 new rows", groups, []byte{1, 2, 3})
	if !slices.Equal(stale, enginewire.IDs{{12}, {11}}) {
		t.Errorf("3,000 new rows drop %v", stale)
	}
	stale, groups = s.relisting(3001)
	if len(groups) > 0 || !slices.Equal(stale, enginewire.IDs{{12}}) {
		t.Errorf("too few new rows drop %v, and make %d segments", stale, len(groups))
	}

	_, groups = runsOf(slices.Repeat([][2]int{{maxRunRows, 0}}, 17)...).relisting(0)
	if len(groups) != 2 || groups[0].Rows != maxSegment || groups[1].Rows != maxRunRows {
		t.Errorf("17 full runs make %d segments", len(groups))
	}
}

func TestListsHoldEachEndInOrder(t *testing.T) {
	const rows = 8192
	random := rand.New(rand.NewPCG(1, 1))
	for name, draw := range map[string]func(lane int) (value float64, null bool){
		"distinct":    func(int) (float64, bool) { return random.NormFloat64(), false },
		"all equal":   func(int) (float64, bool) { return 1, false },
		"few values":  func(int) (float64, bool) { return float64(random.IntN(3)), random.IntN(400) == 0 },
		"mostly NULL": func(int) (float64, bool) { return random.Float64(), random.IntN(10) > 0 },
		"some not finite": func(int) (float64, bool) {
			return []float64{math.NaN(), math.Inf(-1), random.Float64()}[min(random.IntN(200), 2)], false
		},
		"the sample is the extremes": func(lane int) (float64, bool) {
			if lane%32 == 2 {
				return float64(lane - rows/2), false
			}
			return random.Float64(), false
		},
	} {
		s := runsOf([2]int{rows, 2})
		column := &schema.Column{Number: 1, BaseType: pgtype.Float8OID}
		cells := page.New(token.Page{}, rows)
		writer := columnWriter{cells: cell.Of(column), stats: cell.NewStats(), order: cells}
		var special []int32
		var ascending []int64
		for lane := range rows {
			value, null := draw(lane)
			if null {
				writer.put(lane, nil)
			} else {
				writer.put(lane, binary.BigEndian.AppendUint64(nil, math.Float64bits(value)))
			}
			switch {
			case slices.Contains(s.Dead, lane):
			case null || math.IsNaN(value) || math.IsInf(value, 0):
				special = append(special, int32(lane))
			default:
				ascending = append(ascending, cells.Cell(lane))
			}
		}
		slices.Sort(ascending)

		l := &lister{Snapshot: s, segment: Segment{Length: rows / listShare}}
		l.sort(column, cells)
		for _, descending := range []bool{false, true} {
			want, list := slices.Clone(ascending), l.segment.List(1, descending)
			if descending {
				slices.Reverse(want)
			}
			entries := l.entries[list]
			if distinct := slices.Compact(slices.Sorted(slices.Values(entries))); len(distinct) != l.segment.Length || distinct[0] < 2 {
				t.Fatalf("%s: a list has %d lanes, from %d", name, len(distinct), distinct[0])
			}
			for i, lane := range entries {
				if i < len(special) && lane != special[i] || i >= len(special) && cells.Cell(int(lane)) != want[i-len(special)] {
					t.Fatalf("%s: entry %d is lane %d", name, i, lane)
				}
			}
			for level, got := range l.segment.Lists[list].Beyond {
				var bound Bound
				if i := l.segment.depth(level+1) - len(special); i >= 0 {
					bound = Bound{want[i], true}
				}
				if got != bound {
					t.Errorf("%s: level %d has the bound %v, want %v", name, level, got, bound)
				}
			}
		}
	}
}
