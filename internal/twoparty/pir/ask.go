package pir

import (
	"crypto/rand"
	"errors"
	"slices"
)

// ErrDamaged reports an answer that two servers with the same items cannot have given.
var ErrDamaged = errors.New("the servers' copies of the items differ")

// A Question is a query, with what only the proxy may know of it.
type Question struct {
	Query
	Seeds [2]Seed // by Server
	slots []int   // of each wanted item
}

// A place is where an item is among those of a slot.
type place struct{ slot, point int }

// Ask makes a question for the items with some indexes, which are distinct, and at
// most as many as the shape's Count.
func Ask(shape Shape, indexes []int) *Question {
	q := &Question{Query: Query{Shape: shape, Corrections: make([]byte, shape.correctionsSize())}}
	rand.Read(q.Seeds[S1][:])
	rand.Read(q.Seeds[S2][:])
	rand.Read(q.Corrections) // for their spare bits

	// A slot that nothing is placed in gets the function that is zero everywhere.
	slots := shape.Slots()
	points, values := make([]int, slots), make([]uint64, slots)
	for _, p := range q.place(indexes) {
		points[p.slot], values[p.slot] = p.point, 1
		q.slots = append(q.slots, p.slot)
	}
	t, g := treeFor(shape.points()), q.generator()
	first, second := q.Seeds[S1].roots(S1, slots), q.Seeds[S2].roots(S2, slots)
	for slot := range slots {
		t.generate(q.Corrections[slot*t.keySize():], g, [2]node{first[slot], second[slot]}, points[slot], values[slot])
	}
	return q
}

// place draws the salt, and gives each wanted item a slot of its own.
func (q *Question) place(indexes []int) []place {
	rand.Read(q.Salt[:])
	if !q.batched() {
		places := make([]place, len(indexes))
		for slot, index := range indexes {
			places[slot] = place{slot, index}
		}
		return places
	}
	// No server sees a salt that failed. That it was one which worked tells them
	// something only with the probability of a failure, which is below 2⁻⁴⁰.
	for {
		places, ok := placeInBuckets(&q.Query, indexes)
		if ok {
			return places
		}
		rand.Read(q.Salt[:])
	}
}

// Open takes the combined sums, which it overwrites. It returns the wanted items in
// the order of their indexes, padded with zeros. One that took no part is nil.
func (q *Question) Open(sums []byte, width int) ([][]byte, error) {
	if len(sums) != q.Slots()*width {
		return nil, ErrDamaged
	}
	q.Seeds[S2].pad(sums)
	filled := make([][]byte, q.Slots())
	for slot := range filled {
		sum := sums[slot*width:][:width:width]
		if slices.ContainsFunc(sum, func(b byte) bool { return b != 0 }) {
			filled[slot] = sum
		}
	}
	items := make([][]byte, len(q.slots))
	for i, slot := range q.slots {
		items[i], filled[slot] = filled[slot], nil
	}
	// Padding is checked too, so that noticing damage does not depend on how much there is.
	if slices.ContainsFunc(filled, func(sum []byte) bool { return sum != nil }) {
		return nil, ErrDamaged
	}
	return items, nil
}
