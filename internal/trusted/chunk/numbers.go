package chunk

import (
	"encoding/binary"
	"math"
	"math/bits"

	"blindrank/internal/platform/codec"
)

// numbers is a list of integers and NULLs, as codes of one width. Code 0 is NULL, and any
// other stands for least + (code − 1)·step.
type numbers struct {
	least, step int64
	width       uint8  // in bits
	codes       []byte // little-endian, and then slack
}

const (
	// One load of 8 bytes reads a code at any bit offset, given some slack after the last.
	maxWidth, slack = 56, 8
	// null marks a NULL in a list that is yet to be packed.
	null = math.MinInt64
)

func (n *numbers) code(c *codec.Codec) {
	c.Int64(&n.least)
	c.Int64(&n.step)
	codec.Byte(c, &n.width)
	c.Bytes(&n.codes)
	c.Require(n.width <= maxWidth)
}

func (n *numbers) holds(count int) bool { return len(n.codes) == (count*int(n.width)+7)/8+slack }

// at returns 0 and false for a NULL.
func (n *numbers) at(i int) (value int64, present bool) {
	bit := uint(i) * uint(n.width)
	code := binary.LittleEndian.Uint64(n.codes[bit/8:]) >> (bit % 8) & (1<<n.width - 1)
	if code == 0 {
		return 0, false
	}
	return n.least + int64(code-1)*n.step, true
}

// packNumbers takes multiples of step. It returns false if they lie too far apart.
func packNumbers(values []int64, step uint64) (n numbers, ok bool) {
	least, most := int64(math.MaxInt64), int64(null)
	for _, v := range values {
		if v != null {
			least, most = min(least, v), max(most, v)
		}
	}
	least = min(least, most) // if all are NULL
	steps := uint64(most-least) / step
	if steps >= 1<<maxWidth-1 {
		return n, false
	}
	n = numbers{least: least, step: int64(step), width: uint8(bits.Len64(steps + 1))}
	n.codes = make([]byte, (len(values)*int(n.width)+7)/8+slack)
	var pending uint64 // bits that are not yet a whole byte
	var count uint8
	out := n.codes
	for _, v := range values {
		switch {
		case v == null:
		case step == 1:
			pending |= (uint64(v-least) + 1) << count
		default:
			pending |= (uint64(v-least)/step + 1) << count
		}
		count += n.width
		binary.LittleEndian.PutUint64(out, pending)
		out = out[count/8:]
		pending >>= count &^ 7
		count %= 8
	}
	return n, true
}
