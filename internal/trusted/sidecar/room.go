package sidecar

import (
	"sync"
	"syscall"

	"github.com/docker/go-units"

	"blindrank/internal/platform/sqlerr"
)

// diskFull is the SQLSTATE of a statement that needs more room than there is.
const diskFull = "53100"

// A Room counts the bytes of rows that each session has put into the sidecar, and keeps
// their sum within a limit. The zero Room has none. It is safe for concurrent use.
type Room struct {
	mutex       sync.Mutex
	limit, used int64
	held        map[*Conn]int64
}

// Check fails if that many more bytes would not fit now.
func (r *Room) Check(bytes int64) error {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	return r.check(bytes)
}

func (r *Room) check(bytes int64) error {
	if r.limit == 0 || r.used+bytes <= r.limit {
		return nil
	}
	return sqlerr.New(diskFull, "Read fewer columns or rows, wait for other statements to end, or raise the proxy's --sidecar-room.",
		"the statement's rows do not fit the sidecar's room of %s", units.BytesSize(float64(r.limit)))
}

// Take gives a session more room, or fails.
func (r *Room) Take(session *Conn, bytes int64) error {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	if err := r.check(bytes); err != nil {
		return err
	}
	if r.held == nil {
		r.held = map[*Conn]int64{}
	}
	r.held[session] += bytes
	r.used += bytes
	return nil
}

// Return gives back some of a session's room.
func (r *Room) Return(session *Conn, bytes int64) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	bytes = min(bytes, r.held[session])
	r.used -= bytes
	if bytes > 0 {
		r.held[session] -= bytes
	}
}

// Leave gives back all of a session's room, as its transaction ends.
func (r *Room) Leave(session *Conn) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	r.used -= r.held[session]
	delete(r.held, session)
}

// SetRoom bounds the bytes of rows in the sidecar, and those of each session's temporary files.
// Zero stands for half of the space that is free. It must come before Watch.
func (s *Server) SetRoom(bytes int64) error {
	if bytes == 0 {
		var stat syscall.Statfs_t
		if err := syscall.Statfs(s.lock.Name(), &stat); err != nil {
			return err
		}
		bytes = int64(stat.Bavail * uint64(stat.Bsize) / 2)
	}
	s.Room.limit = max(bytes, 1)
	return s.reconfigure()
}
