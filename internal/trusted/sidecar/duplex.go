package sidecar

import (
	"bytes"
	"errors"
	"io"
	"net"
	"os"
	"time"

	"blindrank/internal/platform/transport"
)

// writePatience is how long a write may be stuck before the sidecar's own output is taken.
const writePatience = 5 * time.Millisecond

// A duplex is a socket whose writes cannot deadlock with the sidecar's. During a COPY a trigger may
// send more notices than the socket holds, and the sidecar reads no further until they are taken.
type duplex struct {
	socket net.Conn
	reader io.Reader
	taken  bytes.Buffer // during writes, and not yet read
}

func newDuplex(socket net.Conn) *duplex {
	return &duplex{socket: socket, reader: transport.Eager(socket)}
}

func (d *duplex) Read(data []byte) (int, error) {
	if d.taken.Len() == 0 {
		return d.reader.Read(data)
	}
	n, err := d.taken.Read(data)
	if d.taken.Len() == 0 {
		d.taken = bytes.Buffer{} // which frees it
	}
	return n, err
}

func (d *duplex) Write(data []byte) (written int, err error) {
	for {
		_ = d.socket.SetWriteDeadline(time.Now().Add(writePatience)) // if the socket is closed, Write says so
		n, err := d.socket.Write(data[written:])
		written += n
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			return written, err
		}
		_ = d.socket.SetReadDeadline(time.Now().Add(time.Millisecond))
		_, _ = d.taken.ReadFrom(d.socket) // up to the deadline; a broken socket fails the next write
		_ = d.socket.SetReadDeadline(time.Time{})
	}
}
