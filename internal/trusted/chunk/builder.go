package chunk

import (
	"bytes"
	"encoding/binary"
	"math"
	"slices"

	"blindrank/internal/platform/codec"
	"blindrank/internal/trusted/schema"
)

// A Builder gathers a column's values.
type Builder struct {
	size    int     // of each value, or negative
	lengths []int32 // −1 for NULL
	bytes   []byte
}

// NewBuilder returns a Builder with room for some rows. size is that of a value, or
// negative if that varies.
func NewBuilder(rows, size int) *Builder {
	return &Builder{size: size, lengths: make([]int32, 0, rows), bytes: make([]byte, 0, rows*max(size, 0))}
}

// Add copies the next row's value; nil is NULL.
func (b *Builder) Add(value []byte) {
	if value == nil {
		b.lengths = append(b.lengths, -1)
		return
	}
	b.lengths = append(b.lengths, int32(len(value)))
	b.bytes = append(b.bytes, value...)
}

// Bytes returns the total length of the values so far.
func (b *Builder) Bytes() int { return len(b.bytes) }

// present yields the rows that are not NULL.
func (b *Builder) present(yield func(row int, value []byte) bool) {
	rest := b.bytes
	for row, length := range b.lengths {
		if length < 0 {
			continue
		}
		if !yield(row, rest[:length]) {
			return
		}
		rest = rest[length:]
	}
}

// choose returns the chunk's form, and the bytes to pad it from. Only values of varying length
// get a dictionary, so that the size of any other shows its range at most, and not its ties.
func (b *Builder) choose(list []int64) (p packed, needed int) {
	if b.size > 0 {
		if p, ok := b.asIntegers(list); ok {
			return p, p.size()
		}
		p = b.asPlain(list)
		return p, p.size() + max(0, b.size*len(list)-len(p.bytes)) // a NULL counts as a value
	}
	if p, ok := b.asDecimals(list); ok {
		return p, p.size()
	}
	p = b.asPlain(list)
	if other, ok := b.asDictionary(list); ok && other.size() < p.size() {
		p = other
	}
	return p, p.size()
}

// Pack returns the chunk, padded to its Size, with room after it for spare more bytes.
func (b *Builder) Pack(spare int) []byte {
	list := make([]int64, len(b.lengths)) // NULLs stay marked, as each form fills in the rest
	for row := range list {
		list[row] = null
	}
	best, needed := b.choose(list)
	size := Size(len(list), needed)
	data := codec.Append(make([]byte, 4, size+spare), &best)
	binary.BigEndian.PutUint32(data, uint32(len(data)-4))
	return data[:size]
}

// size returns the bytes that a chunk needs before it is padded.
func (p *packed) size() int {
	const fixed = 4 + 1 + 4 + 2*(8+8+1+4) + 4
	return fixed + len(p.rows.codes) + len(p.lengths.codes) + len(p.bytes)
}

func (b *Builder) asIntegers(list []int64) (p packed, ok bool) {
	p = packed{form: integers}
	for row, value := range b.present {
		if len(value) == 0 || len(value) > 8 || p.unit != 0 && len(value) != p.unit {
			return p, false
		}
		p.unit = len(value)
		list[row] = schema.Integer(value)
		if list[row] == null {
			return p, false
		}
	}
	p.rows, ok = packNumbers(list, 1)
	return p, ok
}

// asDecimals needs no type: it takes only values that it gives back exactly.
func (b *Builder) asDecimals(list []int64) (p packed, ok bool) {
	p = packed{form: decimals}
	first := true
	var again [maxDecimalSize]byte
	for row, value := range b.present {
		n, scale, ok := readDecimal(value)
		if !ok || !first && scale != p.unit || !bytes.Equal(value, appendDecimal(again[:0], n, scale)) {
			return p, false
		}
		p.unit, first = scale, false
		list[row] = n
	}
	step := int64(math.Pow10(4*fractionDigits(p.unit) - p.unit)) // the last digit's unused places
	if slices.ContainsFunc(list, func(n int64) bool { return n != null && n%step != 0 }) {
		return p, false
	}
	p.rows, ok = packNumbers(list, uint64(step))
	return p, ok
}

func (b *Builder) asPlain(list []int64) packed {
	for row, value := range b.present {
		list[row] = int64(len(value))
	}
	lengths, _ := packNumbers(list, 1) // lengths have 31 bits
	return packed{form: plain, lengths: lengths, bytes: b.bytes}
}

// asDictionary gives up once nearly all of many values have been distinct.
func (b *Builder) asDictionary(list []int64) (p packed, ok bool) {
	const many = 4096
	p = packed{form: dictionary}
	entries := map[string]int64{}
	var lengths []int64
	for row, value := range b.present {
		entry, known := entries[string(value)]
		if !known {
			entry = int64(len(entries))
			if entry >= many && 8*entry > 7*int64(row) {
				return p, false
			}
			entries[string(value)] = entry
			lengths = append(lengths, int64(len(value)))
			p.bytes = append(p.bytes, value...)
		}
		list[row] = entry
	}
	p.unit = len(entries)
	p.rows, _ = packNumbers(list, 1) // both have 31 bits
	p.lengths, _ = packNumbers(lengths, 1)
	return p, true
}
