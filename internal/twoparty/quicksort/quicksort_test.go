package quicksort

import (
	"math/rand/v2"
	"testing"
)

func TestTheFirstRowsAreInOrder(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for _, c := range []struct{ n, k int }{{0, 0}, {1, 1}, {77, 77}, {5000, 5000}, {5000, 16}} {
		s := Sorter{Err: func() error { return nil }, Less: func(left, right []uint32) []uint64 {
			less := make([]uint64, len(left)/64+1)
			for i := range left {
				less[i/64] |= uint64(oneIf(left[i] < right[i])) << (i % 64)
			}
			return less
		}}
		for _, row := range random.Perm(c.n) {
			s.Rows = append(s.Rows, uint32(row))
		}
		if c.k == c.n {
			s.Sort()
		} else {
			s.Least(c.k)
		}
		for i, row := range s.Rows[:c.k] {
			if int(row) != i {
				t.Fatalf("%+v: row %d is %d", c, i, row)
			}
		}
	}
}
