package pir

import (
	"maps"
	"slices"

	"blindrank/internal/platform/codec"
)

const (
	// Align is what every item's size is rounded up to.
	Align = 16
	// maxItem is the size of the largest item.
	maxItem = 1 << 30
	// blockSize is how many bytes of items make a block.
	blockSize = 2 << 20
	// longCost is what it costs to keep an item apart from the others, in bytes' worth.
	longCost = 64
)

// A Block is consecutive items of an array, laid out for a pass. Most are padded to
// one size. The few that are longer lie apart, and leave zeros in their places.
type Block struct {
	Items int
	Data  []byte // the items of the common size, and then the long ones
	size  int
	long  []longItem
}

type longItem struct{ position, size int }

// Code implements codec.Message.
func (b *Block) Code(c *codec.Codec) {
	c.Int(&b.Items)
	c.Int(&b.size)
	c.Require(b.Items > 0 && b.size > 0 && b.size%Align == 0)
	total, previous := b.Items*b.size, -1
	codec.List(c, &b.long, func(item *longItem, c *codec.Codec) {
		c.Int(&item.position)
		c.Int(&item.size)
		c.Require(previous < item.position && item.position < b.Items && item.size > b.size && item.size%Align == 0)
		total, previous = total+item.size, item.position
	})
	c.Bytes(&b.Data)
	c.Require(len(b.Data) == total)
}

// Bytes returns about how much memory the block takes.
func (b *Block) Bytes() int { return len(b.Data) + 16*len(b.long) }

// Each visits the items in order, with their padding.
func (b *Block) Each(visit func(item []byte) error) error {
	long, longData := b.long, b.Data[b.Items*b.size:]
	for position := range b.Items {
		item := b.Data[position*b.size:][:b.size]
		if len(long) > 0 && long[0].position == position {
			item, longData = longData[:long[0].size], longData[long[0].size:]
			long = long[1:]
		}
		if err := visit(item); err != nil {
			return err
		}
	}
	return nil
}

// A Packer makes blocks of items. The same items always make the same blocks, so
// servers that got them from different packers agree on each item's size.
type Packer struct {
	items []byte // each padded to Align
	sizes []int
	mixed []byte // the last block whose items differed in size
}

// Add copies an item, which must not be all zeros.
func (p *Packer) Add(item []byte) {
	size := ceilDiv(len(item), Align) * Align
	p.items = append(p.items, item...)
	p.items = append(p.items, make([]byte, size-len(item))...)
	p.sizes = append(p.sizes, size)
}

// Full reports whether it is time to take a block.
func (p *Packer) Full() bool { return len(p.items) >= blockSize }

// Take returns the items since the last call, of which there must be some. The block
// is valid until the packer is next used.
func (p *Packer) Take() *Block {
	items, sizes := p.items, p.sizes
	p.items, p.sizes = items[:0], sizes[:0]
	if slices.Min(sizes) == slices.Max(sizes) {
		return &Block{Items: len(sizes), Data: items, size: sizes[0]}
	}
	b := &Block{Items: len(sizes), size: commonSize(sizes)}
	b.Data = append(p.mixed[:0], make([]byte, b.Items*b.size)...)
	for position, size := range sizes {
		if size <= b.size {
			copy(b.Data[position*b.size:], items[:size])
		} else {
			b.Data = append(b.Data, items[:size]...)
			b.long = append(b.long, longItem{position, size})
		}
		items = items[size:]
	}
	p.mixed = b.Data
	return b
}

// commonSize returns the size that makes the smallest block.
func commonSize(sizes []int) (best int) {
	counts, apart := Sizes{}, 0
	for _, size := range sizes {
		counts[size]++
		apart += size + longCost
	}
	var least int
	for _, size := range slices.Sorted(maps.Keys(counts)) {
		apart -= counts[size] * (size + longCost)
		cost := size*len(sizes) + apart
		if best == 0 || cost < least {
			best, least = size, cost
		}
	}
	return best
}
