package ot

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// preferHugePages spares random reads of a large table most of their TLB misses.
func preferHugePages(table []block) {
	// It is only advice, which a kernel without transparent huge pages refuses.
	_ = unix.Madvise(unsafe.Slice(&table[0][0], len(table)*len(block{})), unix.MADV_HUGEPAGE)
}
