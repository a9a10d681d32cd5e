package e2e

import (
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"sync"
	"syscall"
	"testing"

	"blindrank/internal/pgserver"
	"blindrank/internal/process"
)

// A tap sits on a link, and records its frames.
type tap struct {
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

func (p *tap) relay(direction int, from, to net.Conn) {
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
		p.mutex.Lock()
		p.frames[direction] = append(p.frames[direction], fmt.Sprint(frame[0], ":", len(frame)))
		p.payload = append(p.payload, frame...)
		p.mutex.Unlock()
		if _, err := to.Write(frame); err != nil {
			return
		}
	}
}

func listen(t *testing.T) *net.TCPListener {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))(t)
	t.Cleanup(func() { _ = listener.Close() })
	return listener.(*net.TCPListener)
}

// before returns an address that leads to server through the tap.
func (p *tap) before(t *testing.T, server string) string {
	listener := listen(t)
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			upstream, err := net.Dial("tcp", server)
			if err != nil {
				return
			}
			go p.relay(0, client, upstream)
			go p.relay(1, upstream, client)
		}
	}()
	return listener.Addr().String()
}

// A tapped deployment is put together by hand, with a tap before each server.
type tapped struct {
	deployment
	engine, cryptod tap
}

func newTapped(t *testing.T, engineFlags ...string) *tapped {
	d := &tapped{deployment: deployment{dir: t.TempDir()}}
	must(blindrank("keygen", "--dir", d.dir))(t)
	url, stop, err := pgserver.Scratch(ctx, "postgres")
	check(t, err)
	t.Cleanup(stop)
	log := must(os.Create(filepath.Join(d.dir, "log")))(t)
	t.Cleanup(func() { _ = log.Close() })

	daemon := func(name string, args ...string) string {
		listener := listen(t)
		socket := must(listener.File())(t)
		command := process.Command(filepath.Join(binDir, "blindrank-"+name),
			append(args, "--keys", filepath.Join(d.dir, name+".key"), "--listen", "fd:3")...)
		command.ExtraFiles, command.Stderr = []*os.File{socket}, log
		t.Cleanup(must(process.Start(command, syscall.SIGTERM))(t).Stop)
		check(t, socket.Close())
		return listener.Addr().String()
	}
	engine := daemon("engine", append(engineFlags, "--storage", url, "--cryptod", d.cryptod.before(t, daemon("cryptod")))...)
	d.URL = "postgresql://blindrank@" + daemon("proxy", "--engine", d.engine.before(t, engine)) + "/blindrank"
	d.StorageURL = url
	return d
}
