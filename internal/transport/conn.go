// Package transport carries framed messages between two daemons.
//
// A frame is a kind byte, a four-byte big-endian length and a payload. A link
// starts with a handshake that agrees on the protocol version and shows that
// both ends hold the link's key. Frames are not encrypted: what they carry is
// sealed, masked or meant for the peer to see.
package transport

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"sync/atomic"
	"time"

	"blindrank/internal/codec"
)

// MaxFrame is the largest payload, in bytes.
const MaxFrame = 1 << 30

const (
	headerSize = 5
	// A write buffer that grew past this is not kept.
	keptBuffer = 4 << 20
)

// ErrTooLarge reports a message that no frame can hold. Nothing was sent.
var ErrTooLarge = errors.New("message is larger than 1 GiB")

// Kind says what a frame holds. Each protocol numbers its own kinds from 1.
type Kind uint8

// raw frames are the steps of a two-party computation, of sizes known to both.
const raw Kind = 0

// A Conn is one link. One goroutine may write while another reads, and any may
// call Close.
type Conn struct {
	socket socket
	reader *bufio.Reader
	header [headerSize]byte
	out    []byte
	queued []byte
	bytes  atomic.Int64
	stall  time.Duration
}

type socket interface {
	io.ReadWriteCloser
	SetReadDeadline(time.Time) error
	SetWriteDeadline(time.Time) error
}

// NewConn frames messages on conn, with no handshake. A chatty link is tuned
// for hundreds of rounds in quick succession.
func NewConn(conn net.Conn, chatty bool) *Conn {
	c := &Conn{socket: conn}
	if chatty {
		c.socket = lowLatency(conn)
	}
	c.reader = bufio.NewReader(c.socket)
	return c
}

// Close ends the link, and makes blocked calls fail.
func (c *Conn) Close() { _ = c.socket.Close() }

// Bytes returns the traffic so far, in both directions.
func (c *Conn) Bytes() int64 { return c.bytes.Load() }

// FailAfter makes any later frame fail that takes longer than stall to come or
// go. Zero waits for ever.
func (c *Conn) FailAfter(stall time.Duration) {
	c.stall = stall
	// These fail only once the link is closed.
	_ = c.socket.SetReadDeadline(time.Time{})
	_ = c.socket.SetWriteDeadline(time.Time{})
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
	c.out = codec.Append(c.out, m)
	frame, err := c.seal()
	c.queued = append(c.queued, frame...)
	return err
}

// Send sends one step of a computation.
func (c *Conn) Send(message []byte) error {
	c.start(raw)
	c.out = append(c.out, message...)
	return c.finish()
}

func (c *Conn) start(kind Kind) { c.out = append(c.out[:0], byte(kind), 0, 0, 0, 0) }

// seal completes the frame that start began.
func (c *Conn) seal() ([]byte, error) {
	frame := c.out
	if cap(frame) > keptBuffer {
		c.out = nil
	}
	if len(frame)-headerSize > MaxFrame {
		return nil, ErrTooLarge
	}
	binary.BigEndian.PutUint32(frame[1:], uint32(len(frame)-headerSize))
	if c.stall > 0 {
		_ = c.socket.SetWriteDeadline(time.Now().Add(c.stall))
	}
	c.bytes.Add(int64(len(frame)))
	return frame, nil
}

func (c *Conn) finish() error {
	frame, err := c.seal()
	if err == nil {
		if c.queued != nil {
			frame, c.queued = append(c.queued, frame...), nil
		}
		_, err = c.socket.Write(frame)
	}
	return err
}

func (c *Conn) readHeader() (Kind, int, error) {
	if c.stall > 0 {
		_ = c.socket.SetReadDeadline(time.Now().Add(c.stall))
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
	c.start(raw)
	c.out = append(c.out, out...)
	frame, err := c.seal()
	if socket, ok := c.socket.(interface{ tryWrite([]byte) (int, error) }); ok && err == nil {
		var n int
		n, err = socket.tryWrite(frame)
		frame = frame[n:]
	}
	switch {
	case err != nil:
		return err
	case len(frame) == 0:
		return c.Recv(in)
	}
	return c.writeWhileReading(frame, in)
}

// writeWhileReading is for frames that the sockets' buffers may not hold, where
// two peers that both wrote first would wait for ever.
func (c *Conn) writeWhileReading(frame, in []byte) error {
	written := make(chan error, 1)
	go func() {
		_, err := c.socket.Write(frame)
		written <- err
	}()
	if err := c.Recv(in); err != nil {
		c.Close()
		return errors.Join(err, <-written)
	}
	return <-written
}
