package e2e

import (
	"crypto/tls"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/jackc/pgx/v5/pgproto3"

	"blindrank/internal/keys/keytest"
	"blindrank/internal/protocol/enginewire"
)

// A tap sits on a link, with both ends' keys, and records its frames.
type tap struct {
	leases bool // has a link that goes by the clock, and is left out of frames

	mutex   sync.Mutex
	frames  [2][]string // kind and size, to the server and from it
	streams [2][]byte   // those frames themselves
	payload []byte      // all that passed, either way
}

func (p *tap) take() (frames [2][]string, payload []byte) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	frames, payload = p.frames, p.payload
	p.frames, p.streams, p.payload = [2][]string{}, [2][]byte{}, nil
	return frames, payload
}

// takeStreams is take, for the frames' content in each direction.
func (p *tap) takeStreams() [2][]byte {
	p.mutex.Lock()
	streams := p.streams
	p.mutex.Unlock()
	p.take()
	return streams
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
			p.streams[direction] = append(p.streams[direction], frame...)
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

// relayToStorage records the parameters of each statement, and the text of each that is
// not prepared. A pool prepares and pings as its connections come and go.
func (p *tap) relayToStorage(from, to net.Conn) {
	defer func() { _ = to.Close() }()
	messages := pgproto3.NewBackend(io.TeeReader(from, to), nil)
	if _, err := messages.ReceiveStartupMessage(); err != nil {
		return
	}
	_ = messages.SetAuthType(pgproto3.AuthTypeSASLContinue) // which takes any bytes, and cannot fail
	for lease := false; ; {
		message, err := messages.Receive()
		if err != nil {
			return
		}
		var content []byte
		switch m := message.(type) {
		case *pgproto3.Parse:
			lease = lease || strings.Contains(m.Query, "pg_try_advisory_lock")
		case *pgproto3.Bind:
			content, _ = m.Encode(nil)
		case *pgproto3.Query:
			if m.String != "-- ping" && !strings.Contains(m.String, "synchronous_commit") {
				content = []byte(m.String)
			}
		}
		if !lease {
			p.mutex.Lock()
			p.streams[0] = append(p.streams[0], content...)
			p.mutex.Unlock()
		}
	}
}

// A tapped site has a tap before each server.
type tapped struct {
	*site
	engine, cryptod, statements tap
}

func newTapped(t *testing.T, engineFlags ...string) *tapped {
	d := &tapped{site: newSite(t), engine: tap{leases: true}}
	keys := keytest.Load(t, d.dir)
	storage := must(url.Parse(d.StorageURL + "?sslmode=disable"))(t)
	storage.Host = forward(t, storage.Host, func(client, upstream net.Conn) {
		go d.statements.relayToStorage(client, upstream)
		go func() {
			_, _ = io.Copy(client, upstream)
			_ = client.Close()
		}()
	})
	cryptod := d.cryptod.before(t, d.start(t, "cryptod").address, keys.Cryptod.FromEngine, keys.Engine.ToCryptod)
	engine := d.start(t, "engine", append(engineFlags, "--storage", storage.String(), "--cryptod", cryptod)...)
	d.URL = d.url(t, d.start(t, "proxy", "--engine", d.engine.before(t, engine.address, keys.Engine.FromProxy, keys.Proxy.ToEngine)).address)
	return d
}
