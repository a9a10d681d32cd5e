package mpc

import "blindrank/internal/twoparty/packed"

func lowMask(width int) uint64 { return ^uint64(0) >> (64 - width) }

// narrow packs the low bits of 32-bit offers, a multiple of 64 of them, in place.
func narrow(offers []byte, width int) []byte {
	if width == countWidth {
		return offers
	}
	fields, mask := packed.Writer{Out: offers}, lowMask(width)
	for i := range len(offers) / 8 {
		pair := wordAt(offers, i)
		fields.Put(pair&mask|pair>>countWidth<<width, 2*width)
	}
	return offers[:packed.Size(len(offers)/4, width)]
}

// widen undoes narrow in place, from the end, but leaves junk in the high bits.
func widen(offers []byte, width int) {
	if width == countWidth {
		return
	}
	for i := len(offers)/8 - 1; i >= 0; i-- {
		fields := packed.Reader{In: offers, At: 2 * width * i}
		pair := fields.Take(2 * width)
		putWord(offers, i, uint64(uint32(pair))|pair>>width<<countWidth)
	}
}
