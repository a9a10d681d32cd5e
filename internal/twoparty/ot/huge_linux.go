package ot

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// hugePage is the usual size of a transparent huge page, in blocks.
const hugePage = 2 << 20 / len(block{})

// newTable returns n blocks that start a huge page, if the kernel has those. That
// spares random reads of them most of their TLB misses.
func newTable(n int) []block {
	room := make([]block, n+hugePage)
	skip := int(-uintptr(unsafe.Pointer(&room[0])) / unsafe.Sizeof(block{}) % uintptr(hugePage))
	table := room[skip:][:n:n]
	bytes := unsafe.Slice(&table[0][0], n*len(block{}))
	// Both are only advice, which a kernel may refuse. The second is for memory that
	// the heap has used before, and so has small pages already.
	_ = unix.Madvise(bytes, unix.MADV_HUGEPAGE)
	_ = unix.Madvise(bytes, unix.MADV_COLLAPSE)
	return table
}
