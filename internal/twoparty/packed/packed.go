// Package packed writes and reads fields of 1 to 64 bits, end to end in little-endian words.
package packed

import "encoding/binary"

// Size returns the bytes in n fields.
func Size(n, width int) int { return (n*width + 63) / 64 * 8 }

// A Writer writes fields. It drops a value's higher bits, which may be secret.
type Writer struct {
	Out     []byte
	pending uint64
	used    int // bits of pending
}

// Put writes a field.
func (p *Writer) Put(value uint64, width int) {
	value &= ^uint64(0) >> (64 - width)
	p.pending |= value << (p.used & 63)
	p.used += width
	if p.used >= 64 {
		binary.LittleEndian.PutUint64(p.Out, p.pending)
		p.used -= 64
		p.Out = p.Out[8:]
		p.pending = value >> uint(width-p.used) // the bits that did not fit
	}
}

// Flush writes the last word.
func (p *Writer) Flush() {
	if p.used > 0 {
		binary.LittleEndian.PutUint64(p.Out, p.pending)
	}
}

// A Reader reads what a Writer wrote.
type Reader struct {
	In []byte
	At int // in bits
}

// Take reads a field.
func (u *Reader) Take(width int) uint64 {
	word, shift := u.At>>6, u.At&63
	value := binary.LittleEndian.Uint64(u.In[8*word:]) >> shift
	u.At += width
	if shift+width > 64 {
		value |= binary.LittleEndian.Uint64(u.In[8*word+8:]) << (64 - shift)
	}
	return value & (^uint64(0) >> (64 - width))
}
