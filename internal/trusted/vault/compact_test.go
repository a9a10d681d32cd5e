package vault

import (
	"slices"
	"testing"

	"blindrank/internal/protocol/enginewire"
)

func TestWhichRunsAreMerged(t *testing.T) {
	wantGroups(t, "one small run", runsOf([2]int{10, 0}).mergeable())
	wantGroups(t, "small runs", runsOf([2]int{5000, 0}, [2]int{200, 0}, [2]int{1, 0}, [2]int{1000, 0}).mergeable(), []byte{2, 1, 3, 0})
	wantGroups(t, "one much larger", runsOf([2]int{5000, 0}, [2]int{2, 0}, [2]int{1, 0}).mergeable(), []byte{2, 1})
	wantGroups(t, "a quarter dead", runsOf([2]int{60000, 14999}, [2]int{60000, 15000}).mergeable(), []byte{1})
	wantGroups(t, "too many for one run", runsOf([2]int{60000, 20000}, [2]int{60000, 20000}).mergeable(), []byte{0}, []byte{1})

	listed := runsOf([2]int{200, 0}, [2]int{1000, 0}, [2]int{4000, 0})
	listed.adopt([]*Segment{segmentOf(10, 4000, 2)})
	wantGroups(t, "one with lists", listed.mergeable(), []byte{0, 1})
}

func TestGroupsRenumberDeadLanes(t *testing.T) {
	s := runsOf([2]int{maxRunRows, 1}, [2]int{10, 2}, [2]int{5, 1})
	batches := s.group(s.split())
	wantGroups(t, "batches", batches, []byte{0}, []byte{1, 2})
	if last := batches[len(batches)-1]; last.Rows != 12 || !slices.Equal(last.Dead, enginewire.Lanes{0, 1, 10}) {
		t.Errorf("the last has %d rows, and the dead lanes %v", last.Rows, last.Dead)
	}
}
