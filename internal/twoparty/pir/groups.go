package pir

import "crypto/subtle"

const (
	// window is how many items' selectors are made at once. It is a multiple of maxSpan.
	window = 1 << 16
	// maxBuckets bounds the bytes of all groups' buckets, unless groups of one exceed it.
	maxBuckets = 16 << 20
)

// groupSums sums slots that each range over all items. The slots are taken in groups
// of up to eight. A group's bits for an item select one of 256 buckets, so the item is
// XORed once for the group. A slot's sum is that of the buckets which have its bit set.
type groupSums struct {
	keys    *keys
	items   int
	stride  int
	groups  []group
	outputs [8][]node

	first  int // of the span
	loaded int // the window that the groups have selectors for
}

type group struct {
	firstSlot, slots int
	selectors        []byte
	buckets          []byte
}

func newGroupSums(q *Query, k *keys, stride int) *groupSums {
	s := &groupSums{keys: k, items: q.Items, stride: stride, loaded: -1}
	nodes := ceilDiv(min(q.Items, window), nodeBits)
	for i := range s.outputs {
		s.outputs[i] = make([]node, nodes)
	}
	size := groupSize(q.Shape, stride)
	for first := 0; first < q.Count; first += size {
		slots := min(size, q.Count-first)
		s.groups = append(s.groups, group{first, slots, make([]byte, nodes*nodeBits), make([]byte, stride<<slots)})
	}
	return s
}

// groupSize is less than eight where items are few or wide: buckets take time to add
// up, and memory.
func groupSize(shape Shape, stride int) int {
	size := 8
	for size > 1 && (4<<size > shape.Items || ceilDiv(shape.Count, size)*stride<<size > maxBuckets) {
		size--
	}
	return size
}

func (s *groupSums) advance(first, _ int) error {
	s.first = first
	return nil
}

func (s *groupSums) add(offset int, items []byte, size int) {
	if s.loaded != s.first/window {
		s.load(s.first / window)
	}
	for _, g := range s.groups {
		scatter(g.buckets, s.stride, items, size, g.selectors[s.first%window+offset:][:len(items)/size])
	}
}

// load makes the selectors of one window.
func (s *groupSums) load(number int) {
	s.loaded = number
	nodes := ceilDiv(min(window, s.items-number*window), nodeBits)
	for _, g := range s.groups {
		for i := range s.outputs {
			s.outputs[i] = s.outputs[i][:nodes]
			if i < g.slots {
				s.keys.evaluate(s.outputs[i], g.firstSlot+i, number*window/nodeBits)
			} else {
				clear(s.outputs[i]) // which keeps the selectors within the group's buckets
			}
		}
		transpose(g.selectors, &s.outputs)
	}
}

func (s *groupSums) finish(sums []byte, width int) {
	for _, g := range s.groups {
		// The upper half of the buckets has the highest bit set. Once summed, it is
		// folded onto the lower half, which leaves the same task for one bit fewer.
		for bit := g.slots - 1; bit >= 0; bit-- {
			half := s.stride << bit
			lower, upper := g.buckets[:half], g.buckets[half:2*half]
			sum := sums[(g.firstSlot+bit)*width:][:width]
			for at := 0; at < half; at += s.stride {
				subtle.XORBytes(sum, sum, upper[at:])
			}
			subtle.XORBytes(lower, lower, upper)
		}
	}
}

func ceilDiv(a, b int) int { return (a + b - 1) / b }
