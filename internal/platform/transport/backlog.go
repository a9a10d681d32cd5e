package transport

import (
	"slices"
	"sync"
	"time"
)

// A backlog holds what was sent but did not fit the socket, while a goroutine
// writes it. So a server can compute as its message crosses, and two that both
// send before they receive do not wait for each other. It has no bound of its
// own: a computation sends only so much before it needs an answer.
type backlog struct {
	drained sync.WaitGroup

	mutex    sync.Mutex
	frames   [][]byte
	draining bool
	err      error
}

// A tryWriter can send as much as its socket takes without waiting.
type tryWriter interface {
	tryWrite(data []byte) (int, error)
}

// post sends data, or as much as it can at once and the rest later.
func (c *Conn) post(data []byte) error {
	b := &c.backlog
	b.mutex.Lock()
	defer b.mutex.Unlock()
	if b.err != nil {
		return b.err
	}
	socket, canTry := c.wire.Conn.(tryWriter)
	if canTry && !b.draining {
		n, err := socket.tryWrite(data)
		if err != nil || n == len(data) {
			return err
		}
		data = data[n:]
	}
	b.frames = append(b.frames, slices.Clone(data))
	if !b.draining {
		b.draining = true
		stall := c.stall
		b.drained.Go(func() { c.drain(stall) })
	}
	return nil
}

// drain writes the backlog until it is empty. A failure closes the link, as the
// sender may be waiting for an answer by then.
func (c *Conn) drain(stall time.Duration) {
	var err error
	for {
		frame := c.backlog.next(err)
		if frame == nil {
			break
		}
		err = c.write(frame, stall)
	}
	if err != nil {
		c.Close()
	}
}

// next records how the last write went, and returns the next frame, or nil at the end.
func (b *backlog) next(err error) []byte {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	if err != nil || len(b.frames) == 0 {
		b.frames, b.draining, b.err = nil, false, err
		return nil
	}
	frame := b.frames[0]
	b.frames[0] = nil
	b.frames = b.frames[1:]
	return frame
}

// Flush waits until the socket has taken all that was sent.
func (c *Conn) Flush() error {
	c.backlog.drained.Wait()
	return c.backlog.err
}

// write waits for the socket to take data, for at most stall unless that is zero.
func (c *Conn) write(data []byte, stall time.Duration) error {
	var deadline time.Time
	if stall > 0 {
		deadline = time.Now().Add(stall)
	}
	_ = c.wire.SetWriteDeadline(deadline) // fails only once the link is closed
	_, err := c.wire.Conn.Write(data)
	return err
}
