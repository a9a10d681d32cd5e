package mpc

// Offers go on the wire as fields of 1 to 64 bits, end to end in words.

// packedSize returns the bytes in n fields.
func packedSize(n, width int) int { return (n*width + 63) / 64 * 8 }

func lowMask(width int) uint64 { return ^uint64(0) >> (64 - width) }

// A packer writes fields. It drops a value's higher bits, which may be secret.
type packer struct {
	out     []byte
	pending uint64
	used    int // bits of pending
}

func (p *packer) put(value uint64, width int) {
	value &= lowMask(width)
	p.pending |= value << (p.used & 63)
	p.used += width
	if p.used >= 64 {
		putWord(p.out, 0, p.pending)
		p.used -= 64
		p.out = p.out[8:]
		p.pending = value >> uint(width-p.used) // the bits that did not fit
	}
}

func (p *packer) flush() {
	if p.used > 0 {
		putWord(p.out, 0, p.pending)
	}
}

// An unpacker reads what a packer wrote.
type unpacker struct {
	in []byte
	at int // in bits
}

func (u *unpacker) take(width int) uint64 {
	word, shift := u.at>>6, u.at&63
	value := wordAt(u.in, word) >> shift
	u.at += width
	if shift+width > 64 {
		value |= wordAt(u.in, word+1) << (64 - shift)
	}
	return value & lowMask(width)
}

// narrow packs the low bits of 32-bit offers, a multiple of 64 of them, in place.
func narrow(offers []byte, width int) []byte {
	if width == countWidth {
		return offers
	}
	fields, mask := packer{out: offers}, lowMask(width)
	for i := range len(offers) / 8 {
		pair := wordAt(offers, i)
		fields.put(pair&mask|pair>>countWidth<<width, 2*width)
	}
	return offers[:packedSize(len(offers)/4, width)]
}

// widen undoes narrow in place, from the end, but leaves junk in the high bits.
func widen(offers []byte, width int) {
	if width == countWidth {
		return
	}
	for i := len(offers)/8 - 1; i >= 0; i-- {
		fields := unpacker{in: offers, at: 2 * width * i}
		pair := fields.take(2 * width)
		putWord(offers, i, uint64(uint32(pair))|pair>>width<<countWidth)
	}
}
