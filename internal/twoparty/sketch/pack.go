package sketch

// On the wire, records lie end to end with no gap.

func packedWords(rows, bits int) int { return (rows*bits + 63) / 64 }

func lowMask(width int) uint64 { return ^uint64(0) >> (64 - width) }

// field returns 1 to 64 bits of a string, from bit at on.
func field(words []uint64, at, width int) uint64 {
	value := words[at/64] >> (at % 64)
	if at%64+width > 64 {
		value |= words[at/64+1] << (64 - at%64)
	}
	return value & lowMask(width)
}

// putField sets a field that is zero. It drops the value's higher bits.
func putField(words []uint64, at, width int, value uint64) {
	value &= lowMask(width)
	words[at/64] |= value << (at % 64)
	if at%64+width > 64 {
		words[at/64+1] |= value >> (64 - at%64)
	}
}

// each visits every word of r, with the field that it has when packed.
func (r Records) each(visit func(word *uint64, at, width int)) {
	at, left := 0, r.Bits
	for i := range r.Words {
		width := min(64, left)
		visit(&r.Words[i], at, width)
		at += width
		left -= width
		if left == 0 {
			left = r.Bits
		}
	}
}

// Pack returns the records as they go on the wire.
func (r Records) Pack() []uint64 {
	if r.Bits == 0 {
		return nil
	}
	packed := make([]uint64, packedWords(len(r.Words)/((r.Bits+63)/64), r.Bits))
	r.each(func(word *uint64, at, width int) { putField(packed, at, width, *word) })
	return packed
}

// Unpack reverses Pack. It returns false if the words are not that many records.
func Unpack(packed []uint64, rows, bits int) (Records, bool) {
	if len(packed) != packedWords(rows, bits) {
		return Records{}, false
	}
	r := newRecords(rows, bits)
	r.each(func(word *uint64, at, width int) { *word = field(packed, at, width) })
	return r, true
}
