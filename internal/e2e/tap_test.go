package e2e

import (
	"crypto/tls"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"testing"

	"blindrank/internal/keys/keytest"
	"blindrank/internal/protocol/enginewire"
)

// A tap sits on a link, with both ends' keys, and records its frames.
type tap struct {
	leases bool // has a link that goes by the clock, and is left out of frames

	mutex   sync.Mutex
	frames  [2][]string // kind and size, to the server and from it
	payload []byte
}

func (p *tap) take() (frames [2][]string, payload []byte) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	frames, payload, p.frames, p.payload = p.frames, p.payload, [2][]string{}, nil
	return frames, payload
}

func (p *tap) relay(direction int, from, to net.Conn, lease *atomic.Bool) {
	defer func() { _ = to.Close() }()
	for {
		frame := make([]byte, 5)
		if _, err := io.ReadFull(from, frame); err != nil {
			return
		}
		frame = append(frame, make([]byte, binary.BigEndian.Uint32(frame[1:]))...)
		if _, err := io.ReadFull(from, frame[5:]); err != nil {
			return
		}
		if p.leases && direction == 0 && frame[0] == byte(enginewire.KindHold) {
			lease.Store(true)
		}
		p.mutex.Lock()
		if !lease.Load() {
			p.frames[direction] = append(p.frames[direction], fmt.Sprint(frame[0], ":", len(frame)))
		}
		p.payload = append(p.payload, frame...)
		p.mutex.Unlock()
		if _, err := to.Write(frame); err != nil {
			return
		}
	}
}

// before returns an address that leads to server through the tap.
func (p *tap) before(t *testing.T, server string, asServer, asClient *tls.Config) string {
	return forward(t, server, func(client, upstream net.Conn) {
		client, upstream = tls.Server(client, asServer), tls.Client(upstream, asClient)
		lease := new(atomic.Bool)
		go p.relay(0, client, upstream, lease)
		go p.relay(1, upstream, client, lease)
	})
}

// A tapped site has a tap before each server.
type tapped struct {
	*site
	engine, cryptod tap
}

func newTapped(t *testing.T, engineFlags ...string) *tapped {
	d := &tapped{site: newSite(t), engine: tap{leases: true}}
	keys := keytest.Load(t, d.dir)
	cryptod := d.cryptod.before(t, d.start(t, "cryptod").address, keys.Cryptod.FromEngine, keys.Engine.ToCryptod)
	engine := d.start(t, "engine", append(engineFlags, "--storage", d.StorageURL, "--cryptod", cryptod)...)
	d.URL = d.url(t, d.start(t, "proxy", "--engine", d.engine.before(t, engine.address, keys.Engine.FromProxy, keys.Proxy.ToEngine)).address)
	return d
}
