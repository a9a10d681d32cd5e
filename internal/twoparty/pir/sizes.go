package pir

import (
	"maps"
	"slices"
)

// modestWidth is cheap enough to give every slot, if that spares a second query.
const modestWidth = 576

// Sizes counts items by the size that they have in their blocks.
type Sizes map[int]int

// Count adds a block's items.
func (s Sizes) Count(b *Block) {
	s[b.size] += b.Items - len(b.long)
	for _, item := range b.long {
		s[item.size]++
	}
}

// Merge adds other counts.
func (s Sizes) Merge(other Sizes) {
	for size, n := range other {
		s[size] += n
	}
}

// Between returns the number and the bytes of the items that are longer than above,
// and fit a width.
func (s Sizes) Between(above, width int) (items, bytes int) {
	for size, n := range s {
		if above < size && size <= width {
			items += n
			bytes += n * size
		}
	}
	return items, bytes
}

// Width picks the width of the answer to a query. A first query leaves out the items
// that are over four times as long as seven in eight are. One for the items above some
// size takes them all.
func (s Sizes) Width(above int) int {
	sizes := slices.Sorted(maps.Keys(s))
	if len(sizes) == 0 {
		return Align
	}
	if above > 0 {
		return sizes[len(sizes)-1]
	}
	all, _ := s.Between(0, maxItem)
	usual := 0
	for rank := (all - 1) * 7 / 8; rank >= s[sizes[usual]]; usual++ {
		rank -= s[sizes[usual]]
	}
	fitting, _ := slices.BinarySearch(sizes, max(4*sizes[usual], modestWidth)+1)
	return sizes[fitting-1]
}
