package transport

import (
	"net"
	"sync"
	"time"
)

// Silence is how long a peer's host may acknowledge nothing before it is taken to be gone.
const Silence = 30 * time.Second

// watchPeer makes a socket fail once its peer has been quiet for Silence.
func watchPeer(socket net.Conn) {
	if tcp, ok := socket.(*net.TCPConn); ok {
		_ = tcp.SetKeepAliveConfig(net.KeepAliveConfig{Enable: true, Idle: Silence / 3, Interval: Silence / 6, Count: 4})
		limitRetransmission(tcp)
	}
}

// A wire is the socket under TLS. Once the handshake is over it gathers what is
// written, so that a frame takes one system call and not one for each record.
type wire struct {
	net.Conn
	gathering bool

	mutex          sync.Mutex // TLS writes an alert from the goroutine that reads
	gathered, free []byte
}

func (w *wire) Write(data []byte) (int, error) {
	if !w.gathering {
		return w.Conn.Write(data)
	}
	w.mutex.Lock()
	defer w.mutex.Unlock()
	w.gathered = append(w.gathered, data...)
	return len(data), nil
}

// take returns what has been gathered, which is valid until the next call.
func (w *wire) take() []byte {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	// Two buffers take turns, so that one can fill while the other is being sent.
	data := w.gathered
	w.gathered = w.free[:0]
	w.free = nil
	if cap(data) <= keptBuffer {
		w.free = data
	}
	return data
}
