// Package transport carries framed messages between two daemons.
//
// A link is mutual TLS 1.3, in which each end is known by the role in its
// certificate. Both ends then send a greeting, and after it any frames:
//
//	dialler (Peers.Dial)                  server (Serve)
//	          ◄────── TLS handshake ──────►
//	          ◄─ greeting: version, full ─►
//	          ◄── kind │ length │ payload ►
//
// The kind is one byte and the length four, big-endian. Write and Read carry a
// protocol's messages. Send, Recv and Exchange carry the steps of a two-party
// computation, whose sizes both ends know. Someone who taps a link sees the
// sizes and times of its frames.
//
// A ranking takes many short flights, so on Linux a read polls briefly
// before it sleeps: see Eager and Protocol.Chatty.
package transport

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"blindrank/internal/platform/codec"
)

// MaxFrame is the largest payload, in bytes.
const MaxFrame = 1 << 30

const (
	headerSize = 5
	// A write buffer that grew past this is not kept by its link.
	keptBuffer = 4 << 20
	// A longer frame is encrypted and sent a part at a time.
	streamed = 256 << 10
)

// largeBuffers spares a link that sends one large frame after another from making each buffer anew.
var largeBuffers sync.Pool

// ErrTooLarge reports a message that no frame can hold. Nothing was sent.
var ErrTooLarge = errors.New("message is larger than 1 GiB")

// Kind says what a frame holds. Each protocol numbers its own kinds from 1.
type Kind uint8

// raw frames are the steps of a two-party computation, of sizes known to both.
const raw Kind = 0

// A Conn is one link. One goroutine may write while another reads, and any may
// call Close.
type Conn struct {
	wire   *wire
	writer io.Writer // TLS, into the wire
	reader *bufio.Reader
	header [headerSize]byte
	out    []byte
	bytes  atomic.Int64
	stall  time.Duration

	backlog backlog
}

// Close ends the link, and makes blocked calls fail. Frames have lengths, so TLS
// needs no closing alert.
func (c *Conn) Close() { _ = c.wire.Close() }

// Bytes returns the traffic so far, in both directions, without what TLS adds.
func (c *Conn) Bytes() int64 { return c.bytes.Load() }

// FailAfter makes any later frame fail that takes longer than stall to come or
// go. Zero waits for ever.
func (c *Conn) FailAfter(stall time.Duration) {
	c.stall = stall
	_ = c.wire.SetReadDeadline(time.Time{}) // fails only once the link is closed
}

// Write sends m, which may be nil, in one frame.
func (c *Conn) Write(kind Kind, m codec.Message) error {
	c.start(kind)
	if m != nil {
		c.out = codec.Append(c.out, m)
	}
	return c.finish()
}

// Queue is Write, but the frame waits to go with the next that is written.
func (c *Conn) Queue(kind Kind, m codec.Message) error {
	c.start(kind)
	if m != nil {
		c.out = codec.Append(c.out, m)
	}
	return c.seal()
}

// Send sends one step of a computation. It does not wait for the peer to read it.
func (c *Conn) Send(message []byte) error {
	c.start(raw)
	c.out = append(c.out, message...)
	if err := c.seal(); err != nil {
		return err
	}
	return c.post(c.wire.take())
}

// start begins a frame, with room for its length.
func (c *Conn) start(kind Kind) {
	if c.out == nil {
		if pooled, ok := largeBuffers.Get().(*[]byte); ok {
			c.out = *pooled
		}
	}
	c.out = append(c.out[:0], byte(kind), 0, 0, 0, 0)
}

// complete gives the frame that start began its length, and passes it to use.
func (c *Conn) complete(use func(frame []byte) error) error {
	frame := c.out
	if cap(frame) > keptBuffer {
		c.out = nil
		large := frame
		defer largeBuffers.Put(&large)
	}
	if len(frame)-headerSize > MaxFrame {
		return ErrTooLarge
	}
	binary.BigEndian.PutUint32(frame[1:], uint32(len(frame)-headerSize))
	c.bytes.Add(int64(len(frame)))
	return use(frame)
}

// seal completes the frame that start began, and leaves it in the wire.
func (c *Conn) seal() error {
	return c.complete(func(frame []byte) error {
		_, err := c.writer.Write(frame)
		return err
	})
}

// finish completes the frame that start began, and sends all that is in the wire.
func (c *Conn) finish() error {
	return c.complete(func(frame []byte) error {
		if err := c.Flush(); err != nil {
			return err
		}
		for part := range slices.Chunk(frame, streamed) {
			if _, err := c.writer.Write(part); err != nil {
				return err
			}
			if err := c.write(c.wire.take(), c.stall); err != nil {
				return err
			}
		}
		return nil
	})
}

func (c *Conn) readHeader() (Kind, int, error) {
	if c.stall > 0 {
		_ = c.wire.SetReadDeadline(time.Now().Add(c.stall))
	}
	if _, err := io.ReadFull(c.reader, c.header[:]); err != nil {
		return 0, 0, err
	}
	size := binary.BigEndian.Uint32(c.header[1:])
	if size > MaxFrame {
		return 0, 0, ErrTooLarge
	}
	c.bytes.Add(headerSize + int64(size))
	return Kind(c.header[0]), int(size), nil
}

// Read returns the next frame. The caller owns the payload.
func (c *Conn) Read() (Kind, []byte, error) {
	kind, size, err := c.readHeader()
	if err != nil {
		return 0, nil, err
	}
	payload := make([]byte, size)
	_, err = io.ReadFull(c.reader, payload)
	return kind, payload, err
}

// Recv fills message with the peer's next step, which must be just that long.
func (c *Conn) Recv(message []byte) error {
	kind, size, err := c.readHeader()
	if err != nil {
		return err
	}
	if kind != raw || size != len(message) {
		return fmt.Errorf("peer is out of step: got %d bytes of kind %d, want %d", size, kind, len(message))
	}
	_, err = io.ReadFull(c.reader, message)
	return err
}

// Exchange sends out and receives in, while the peer does the same.
func (c *Conn) Exchange(out, in []byte) error {
	if err := c.Send(out); err != nil {
		return err
	}
	return c.Recv(in)
}
