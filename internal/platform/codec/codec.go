// Package codec encodes the daemons' messages and the stored formats.
//
// Integers are big-endian and of fixed width, so that a message's size never
// depends on a value in it. A type describes its layout once, in a Code method
// that both writes and reads:
//
//	func (m *Vacuum) Code(c *codec.Codec) {
//		m.Table.Code(c)
//		c.Bool(&m.Truncate)
//	}
//
// Code returns no error. Once a read has failed the rest do nothing harmful, and
// Decode reports the failure at the end. Input may come from a hostile peer, so
// no length in it is believed before its bytes have been seen.
package codec

import (
	"encoding/binary"
	"errors"
)

// ErrMalformed reports input that is cut short, too long or inconsistent.
var ErrMalformed = errors.New("malformed message")

// A Message passes each of its fields to c, in order.
type Message interface {
	Code(c *Codec)
}

// A Codec is either writing fields to a buffer or reading them from one.
type Codec struct {
	buffer  []byte
	reading bool
	failed  bool
}

// Append appends m's encoding to dst.
func Append(dst []byte, m Message) []byte {
	c := Codec{buffer: dst}
	m.Code(&c)
	return c.buffer
}

// Decode fills m from all of data. Byte slices in m alias data.
func Decode(data []byte, m Message) error {
	c := Codec{buffer: data, reading: true}
	m.Code(&c)
	if c.failed || len(c.buffer) > 0 {
		return ErrMalformed
	}
	return nil
}

// Require makes decoding fail unless ok.
func (c *Codec) Require(ok bool) { c.failed = c.failed || !ok }

func (c *Codec) take(n int) []byte {
	c.Require(n >= 0 && n <= len(c.buffer))
	if c.failed {
		return nil
	}
	taken := c.buffer[:n:n]
	c.buffer = c.buffer[n:]
	return taken
}

// Fixed codes bytes whose length the format fixes.
func (c *Codec) Fixed(v []byte) {
	if c.reading {
		copy(v, c.take(len(v)))
		return
	}
	if len(v) > cap(c.buffer)-len(c.buffer) { // append would grow a large buffer by only a quarter
		c.buffer = append(make([]byte, 0, 2*len(c.buffer)+len(v)+64), c.buffer...)
	}
	c.buffer = append(c.buffer, v...)
}

// Uint64 codes eight bytes.
func (c *Codec) Uint64(v *uint64) { integer(c, v, 8) }

// Int64 codes eight bytes.
func (c *Codec) Int64(v *int64) { integer(c, v, 8) }

// Int codes a non-negative 32-bit integer in four bytes.
func (c *Codec) Int(v *int) {
	integer(c, v, 4)
	c.Require(*v >= 0 && *v <= 1<<31-1)
}

// Byte codes a one-byte value.
func Byte[T ~uint8](c *Codec, v *T) { integer(c, v, 1) }

func integer[T ~uint8 | ~int | ~int64 | ~uint64](c *Codec, v *T, size int) {
	var b [8]byte
	if !c.reading {
		binary.BigEndian.PutUint64(b[:], uint64(*v))
	}
	c.Fixed(b[8-size:])
	if c.reading {
		*v = T(binary.BigEndian.Uint64(b[:]))
	}
}

// Bool codes one byte.
func (c *Codec) Bool(v *bool) {
	var b uint8
	if *v {
		b = 1
	}
	Byte(c, &b)
	if c.reading {
		*v = b == 1
		c.Require(b <= 1)
	}
}

// Last codes a flag that a later release added to the end of a stored record. It takes
// a byte only if it is set, so earlier records read as having it clear.
func (c *Codec) Last(v *bool) {
	if c.reading {
		*v = len(c.buffer) > 0
	}
	if *v {
		c.Bool(v)
		c.Require(*v)
	}
}

// Bytes codes a length and that many bytes.
func (c *Codec) Bytes(v *[]byte) {
	n := len(*v)
	c.Int(&n)
	if c.reading {
		*v = c.take(n)
	} else {
		c.Fixed(*v)
	}
}

// String codes a length and that many bytes.
func (c *Codec) String(v *string) {
	b := []byte(*v)
	c.Bytes(&b)
	if c.reading {
		*v = string(b)
	}
}

// List codes a count and that many elements, each of at least one byte.
func List[T any](c *Codec, v *[]T, element func(*T, *Codec)) {
	n := len(*v)
	c.Int(&n)
	if !c.reading {
		for i := range *v {
			element(&(*v)[i], c)
		}
		return
	}
	// Growing as elements arrive keeps a false count from reserving memory.
	*v = nil
	for i := 0; i < n && !c.failed; i++ {
		*v = append(*v, *new(T))
		element(&(*v)[i], c)
	}
}
