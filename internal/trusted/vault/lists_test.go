package vault

import (
	"slices"
	"testing"

	"github.com/jackc/pgx/v5/pgtype"

	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/token"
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
	stale, groups := s.Relisting(0)
	wantGroups(t, "3,000 new rows", groups, []byte{1, 2, 3})
	if !slices.Equal(stale, enginewire.IDs{{12}, {11}}) {
		t.Errorf("3,000 new rows drop %v", stale)
	}
	_, groups = s.Relisting(3001)
	wantGroups(t, "rows that had lists", groups, []byte{1, 2, 3})
	s.stale = nil
	stale, groups = s.Relisting(3001)
	if len(groups) > 0 || len(stale) > 0 {
		t.Errorf("too few new rows drop %v, and make %d segments", stale, len(groups))
	}

	_, groups = runsOf(slices.Repeat([][2]int{{maxRunRows, 0}}, 17)...).Relisting(0)
	if len(groups) != 2 || groups[0].Rows != maxSegment || groups[1].Rows != maxRunRows {
		t.Errorf("17 full runs make %d segments", len(groups))
	}
}
