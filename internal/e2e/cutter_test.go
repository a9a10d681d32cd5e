package e2e

import (
	"maps"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// A cutter carries a link, and breaks it on demand.
type cutter struct {
	address string
	mutex   sync.Mutex
	pairs   map[*pair]bool
}

type pair struct {
	client, server net.Conn
	// deaf loses the server's answers. late holds back what the client has sent.
	deaf, late atomic.Bool
}

const lateness = 300 * time.Millisecond

func newCutter(t *testing.T, server string) *cutter {
	c := &cutter{pairs: map[*pair]bool{}}
	c.address = forward(t, server, func(client, upstream net.Conn) {
		p := &pair{client: client, server: upstream}
		c.mutex.Lock()
		defer c.mutex.Unlock()
		c.pairs[p] = true
		go carry(upstream, client, func() bool { return !p.deaf.Load() })
		go func() {
			carry(client, upstream, func() bool {
				if p.late.Load() {
					time.Sleep(lateness)
				}
				return true
			})
			c.mutex.Lock()
			defer c.mutex.Unlock()
			delete(c.pairs, p)
		}()
	})
	return c
}

func carry(from, to net.Conn, pass func() bool) {
	defer func() { _ = to.Close() }()
	for buffer := make([]byte, 64<<10); ; {
		n, err := from.Read(buffer)
		if n > 0 && pass() {
			_, _ = to.Write(buffer[:n])
		}
		if err != nil {
			return
		}
	}
}

// cut breaks every connection: at once, or once answers have been lost, or with
// requests that arrive after their sender has given up.
func (c *cutter) cut(manner string) {
	c.mutex.Lock()
	pairs := slices.Collect(maps.Keys(c.pairs))
	c.mutex.Unlock()
	for _, p := range pairs {
		p.deaf.Store(manner != "clean")
		p.late.Store(manner == "late")
	}
	if manner != "clean" {
		time.Sleep(lateness / 3)
	}
	for _, p := range pairs {
		_ = p.client.Close()
	}
}
