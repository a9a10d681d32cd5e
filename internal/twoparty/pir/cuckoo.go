package pir

import (
	"cmp"
	"crypto/cipher"
	"encoding/binary"
	"errors"
	"slices"
)

const (
	// choices is the number of buckets that an item is in.
	choices = 3
	// minBatch is the count from which a batch code is quicker, with the proxy's part in it.
	minBatch = 160
)

// bucketsFor returns enough buckets for count items to have one each, but with a
// probability below 2⁻⁴⁰. [ACLS18] takes 1.5 an item, from experiments. With these
// few more, Hall's theorem and a union bound prove it: see TestBucketsSuffice.
func bucketsFor(count int) int { return count*13/8 + 80 }

var errOverfull = errors.New("a bucket of the batch code is too full")

// A dealer puts the items, in order, each into three random buckets.
type dealer struct {
	random cipher.Stream
	loads  []uint32 // of each bucket so far
	room   uint32
	buffer []byte
}

// A seat is an item's point in a bucket.
type seat struct{ bucket, point uint32 }

func newDealer(q *Query) *dealer {
	return &dealer{random: q.Salt.stream("buckets"), loads: make([]uint32, q.Slots()), room: uint32(q.points())}
}

// deal seats the next len(seats) items.
func (d *dealer) deal(seats [][choices]seat) error {
	const draw = 4 * choices
	d.buffer = append(d.buffer[:0], make([]byte, draw*len(seats))...)
	d.random.XORKeyStream(d.buffer, d.buffer)
	loads, buckets := d.loads, uint32(len(d.loads))
	var fullest uint32
	for i := range seats {
		random := (*[draw]byte)(d.buffer[draw*i:])
		// Each bucket is drawn from those that are left, by stepping over the others.
		a := below(random[0:], buckets)
		b := stepOver(below(random[4:], buckets-1), a)
		c := stepOver(stepOver(below(random[8:], buckets-2), min(a, b)), max(a, b))
		inA, inB, inC := loads[a], loads[b], loads[c]
		loads[a], loads[b], loads[c] = inA+1, inB+1, inC+1
		s := &seats[i]
		s[0], s[1], s[2] = seat{a, inA}, seat{b, inB}, seat{c, inC}
		fullest = max(fullest, inA, inB, inC)
	}
	if fullest >= d.room {
		return errOverfull
	}
	return nil
}

// below maps four random bytes to [0, n).
func below(random []byte, n uint32) uint32 {
	return uint32(uint64(binary.LittleEndian.Uint32(random)) * uint64(n) >> 32)
}

// stepOver adds one to x if it is at least taken. A branch would be mispredicted.
func stepOver(x, taken uint32) uint32 { return x + (taken-x-1)>>31 }

// placeInBuckets finds the wanted items' seats, and picks one for each so that no
// two share a bucket. It reports whether the query's salt allows that.
func placeInBuckets(q *Query, indexes []int) ([]place, bool) {
	order := make([]int, len(indexes))
	for i := range order {
		order[i] = i
	}
	slices.SortFunc(order, func(a, b int) int { return cmp.Compare(indexes[a], indexes[b]) })

	// All items are dealt, so that the time this takes does not show where the last wanted one is.
	d, dealt, wanted := newDealer(q), make([][choices]seat, maxSpan), make([][choices]seat, len(indexes))
	for first := 0; first < q.Items; first += maxSpan {
		if d.deal(dealt[:min(maxSpan, q.Items-first)]) != nil {
			return nil, false
		}
		for ; len(order) > 0 && indexes[order[0]] < first+maxSpan; order = order[1:] {
			wanted[order[0]] = dealt[indexes[order[0]]-first]
		}
	}
	return match(wanted, q.Slots())
}

// match is cuckoo hashing by augmenting paths, which fails only if nothing would succeed.
func match(seats [][choices]seat, buckets int) ([]place, bool) {
	places := make([]place, len(seats))
	holders := slices.Repeat([]int{-1}, buckets)
	tried := slices.Repeat([]int{-1}, buckets) // the last search that came to each bucket

	var settle func(item, search int) bool
	settle = func(item, search int) bool {
		own := seats[item][:]
		free := slices.IndexFunc(own, func(s seat) bool { return holders[s.bucket] < 0 })
		for _, s := range own[max(free, 0):] {
			if tried[s.bucket] == search {
				continue
			}
			tried[s.bucket] = search
			if holders[s.bucket] < 0 || settle(holders[s.bucket], search) {
				holders[s.bucket], places[item] = item, place{int(s.bucket), int(s.point)}
				return true
			}
		}
		return false
	}
	for item := range seats {
		if !settle(item, item) {
			return nil, false
		}
	}
	return places, true
}

// batchSums sums each bucket of a batch code.
type batchSums struct {
	dealer  *dealer
	outputs []node // of each bucket's key, end to end
	nodes   uint   // in each output
	buckets []byte
	stride  int

	seats   [maxSpan][choices]seat
	targets [maxSpan][choices]target // of the span
}

func newBatchSums(q *Query, k *keys, stride int) *batchSums {
	nodes := ceilDiv(q.points(), nodeBits)
	s := &batchSums{
		dealer: newDealer(q), outputs: make([]node, q.Slots()*nodes), nodes: uint(nodes),
		buckets: make([]byte, q.Slots()*stride), stride: stride,
	}
	for slot := range q.Slots() {
		k.evaluate(s.outputs[slot*nodes:][:nodes], slot, 0)
	}
	return s
}

func (s *batchSums) advance(_, n int) error {
	if err := s.dealer.deal(s.seats[:n]); err != nil {
		return err
	}
	outputs, nodes := s.outputs, s.nodes
	for i := range n {
		for choice := range choices {
			at := s.seats[i][choice]
			index, word, shift := locate(uint(at.point))
			selected := outputs[uint(at.bucket)*nodes+index][word] >> shift & 1
			s.targets[i][choice] = 2*at.bucket + uint32(selected)
		}
	}
	return nil
}

func (s *batchSums) add(offset int, items []byte, size int) {
	spread(s.buckets, s.stride, items, size, s.targets[offset:][:len(items)/size])
}

func (s *batchSums) finish(sums []byte, width int) {
	for slot := range len(sums) / width {
		copy(sums[slot*width:][:width], s.buckets[slot*s.stride:])
	}
}
