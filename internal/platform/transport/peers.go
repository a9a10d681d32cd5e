package transport

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"sync"
	"time"

	"blindrank/internal/platform/sqlerr"
)

// shunTime is how long a daemon that could not be reached is tried last.
const shunTime = 30 * time.Second

// Peers are daemons of which any will do. They are safe for concurrent use.
type Peers struct {
	protocol Protocol

	mutex     sync.Mutex
	addresses []string // the next to try is first
	failed    map[string]time.Time
}

// NewPeers takes each daemon's host:port, with commas between.
func NewPeers(addresses string, p Protocol) (*Peers, error) {
	peers := &Peers{protocol: p, failed: map[string]time.Time{}}
	for address := range strings.SplitSeq(addresses, ",") {
		address = strings.TrimSpace(address)
		if _, port, _ := net.SplitHostPort(address); port == "" {
			return nil, fmt.Errorf("%q is no address of %s: want host:port, with commas between several", address, p.Name)
		}
		peers.addresses = append(peers.addresses, address)
	}
	return peers, nil
}

// Dial opens a link to the next daemon in turn that answers.
func (p *Peers) Dial(ctx context.Context) (c *Conn, err error) {
	for _, address := range p.turn() {
		c, err = p.dial(ctx, address)
		if err == nil {
			return c, nil
		}
		p.mutex.Lock()
		p.failed[address] = time.Now() // also if it was only too slow for this caller
		p.mutex.Unlock()
		if ctx.Err() != nil {
			break
		}
	}
	return nil, err
}

// turn returns the addresses to try, those that failed lately last. Each call starts one further on.
func (p *Peers) turn() (order []string) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	var shunned []string
	for _, address := range p.addresses {
		if time.Since(p.failed[address]) < shunTime {
			shunned = append(shunned, address)
		} else {
			order = append(order, address)
		}
	}
	p.addresses = slices.Concat(p.addresses[1:], p.addresses[:1])
	return append(order, shunned...)
}

func (p *Peers) dial(ctx context.Context, address string) (*Conn, error) {
	socket, err := Dial(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	c, err := handshake(ctx, socket, p.protocol, tls.Client, func() bool { return false })
	if err != nil {
		_ = socket.Close()
		return nil, err
	}
	if !p.protocol.Chatty {
		c.wire.Conn = Eager(socket)
	}
	return c, nil
}

// Dial connects to a host that may vanish, as one in another cloud can.
func Dial(ctx context.Context, network, address string) (net.Conn, error) {
	socket, err := (&net.Dialer{Timeout: handshakeTimeout}).DialContext(ctx, network, address)
	if err != nil {
		return nil, err
	}
	watchPeer(socket)
	return socket, nil
}

// Describe words a failure of Dial, or of a link, for a client.
func (p *Peers) Describe(err error) error {
	name := "blindrank-" + p.protocol.Name
	switch {
	case errors.Is(err, ErrStranger):
		return sqlerr.New(sqlerr.InvalidAuthorization, "Check the address, and give all three daemons key files from one keygen or rotation.",
			"no link to %s, as a key is wrong: %v", name, err)
	case errors.Is(err, ErrVersion):
		return sqlerr.New(sqlerr.ProtocolViolation, "Run one release of every daemon.", "no link to %s: %v", name, err)
	case errors.Is(err, ErrFull):
		return sqlerr.New(sqlerr.TooManyConnections, "Try again, or run another "+name+".", "no link to %s: %v", name, err)
	}
	return sqlerr.New(sqlerr.ConnectionFailure, "Check that "+name+" is running, then try again.", "lost the link to %s: %v", name, err)
}
