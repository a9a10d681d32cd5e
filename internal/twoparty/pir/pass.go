package pir

import "errors"

// maxSpan is how many items are summed at once. Small ones then stay in the processor's
// cache from one group to the next.
const maxSpan = 1 << 11

// Why a pass fails.
var (
	errWidth = errors.New("the answer's width is out of range")
	errCount = errors.New("the array does not have the number of items that the query says")
)

// A summer adds up the items that a server's keys select, a span at a time.
type summer interface {
	// advance moves on to the next span, which has n items from the one numbered first.
	advance(first, n int) error
	// add takes consecutive items of one size, from an offset in the span.
	add(offset int, items []byte, size int)
	// finish writes the slots' sums over zeros.
	finish(sums []byte, width int)
}

// A Pass is one server's work on a query. It is given all the array's blocks, in order.
type Pass struct {
	shape  Shape
	server Server
	seed   Seed
	width  int
	summer summer
	next   int // the number of items so far
}

// NewPass starts on a query, for an answer of some width.
func NewPass(q *Query, server Server, seed Seed, width int) (*Pass, error) {
	if width <= 0 || width > maxItem || width%Align != 0 || q.Most(width) != q.Count {
		return nil, errWidth
	}
	k := &keys{tree: treeFor(q.points()), generator: q.generator(), roots: seed.roots(server, q.Slots()), corrections: q.Corrections}
	p := &Pass{shape: q.Shape, server: server, seed: seed, width: width}
	stride := ceilDiv(width, 32) * 32 // so that no register's worth of a bucket spans two cache lines
	if q.batched() {
		p.summer = newBatchSums(q, k, stride)
	} else {
		p.summer = newGroupSums(q, k, stride)
	}
	return p, nil
}

// Add takes the array's next block.
func (p *Pass) Add(b *Block) error {
	if b.Items > p.shape.Items-p.next {
		return errCount
	}
	long, longData := b.long, b.Data[b.Items*b.size:]
	for done := 0; done < b.Items; {
		n := min(b.Items-done, maxSpan-p.next%maxSpan)
		if err := p.summer.advance(p.next, n); err != nil {
			return err
		}
		p.offer(0, b.Data[done*b.size:][:n*b.size], b.size)
		for ; len(long) > 0 && long[0].position < done+n; long = long[1:] {
			p.offer(long[0].position-done, longData[:long[0].size], long[0].size)
			longData = longData[long[0].size:]
		}
		done += n
		p.next += n
	}
	return nil
}

// offer adds some items, if those of their size take part.
func (p *Pass) offer(offset int, items []byte, size int) {
	if p.shape.Above < size && size <= p.width {
		p.summer.add(offset, items, size)
	}
}

// Finish returns the slots' sums, end to end. S2's are under its pad.
func (p *Pass) Finish() ([]byte, error) {
	if p.next != p.shape.Items {
		return nil, errCount
	}
	sums := make([]byte, p.shape.Slots()*p.width)
	p.summer.finish(sums, p.width)
	if p.server == S2 {
		p.seed.pad(sums)
	}
	return sums, nil
}
