package partcache

import (
	"bytes"
	"os"

	"golang.org/x/sys/unix"

	"blindrank/internal/twoparty/pir"
)

// minMapped is the size from which a block's data is outside the heap.
const minMapped = 64 << 10

// A block is a copy that the cache owns.
type block struct {
	pir.Block
	mapped bool
}

// footprint returns the memory that a copy of a block costs. The collector lets the
// heap grow to twice what is live, so what lies there counts double.
func footprint(b *pir.Block) int64 {
	if len(b.Data) < minMapped {
		return 2 * int64(b.Bytes())
	}
	onHeap := b.Bytes() - len(b.Data)
	return int64(len(b.Data) + os.Getpagesize() + 2*onHeap)
}

func copyBlock(b *pir.Block) block {
	own := block{Block: *b}
	if len(b.Data) >= minMapped {
		data, err := unix.Mmap(-1, 0, len(b.Data), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON|mapAtOnce)
		if err == nil { // if not, the process has too many mappings, and the heap will do
			copy(data, b.Data)
			own.Data, own.mapped = data, true
			return own
		}
	}
	own.Data = bytes.Clone(b.Data)
	return own
}

func (b block) free() {
	if b.mapped {
		_ = unix.Munmap(b.Data) // it fails only for what was never mapped
	}
}
