package transport

import (
	"context"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/rs/zerolog"
)

const handshakeTimeout = 30 * time.Second

var errWrongKey = errors.New("the peer's key file is from another keygen, or it is another daemon")

// A Protocol names what is spoken on a link, and who may speak it.
type Protocol struct {
	Name    string
	Version uint32
	Key     []byte
	Chatty  bool // see NewConn
}

// hello is a version and a fresh challenge.
type hello [4 + 32]byte

// handshake is mutual challenge and response with HMAC-SHA-256, after
// ISO/IEC 9798-4. The role in each proof stops it from being reflected.
func (c *Conn) handshake(p Protocol, role, peerRole string) error {
	c.FailAfter(handshakeTimeout)
	defer c.FailAfter(0)

	var mine, theirs hello
	binary.BigEndian.PutUint32(mine[:], p.Version)
	rand.Read(mine[4:])
	if err := c.Exchange(mine[:], theirs[:]); err != nil {
		return err
	}
	if version := binary.BigEndian.Uint32(theirs[:]); version != p.Version {
		return fmt.Errorf("the peer speaks version %d of the %s protocol and this daemon version %d: run one release on both",
			version, p.Name, p.Version)
	}
	proof := func(role string, own, other hello) []byte {
		mac := hmac.New(sha256.New, p.Key)
		mac.Write([]byte("blindrank/v1/link/" + p.Name + "/" + role))
		mac.Write(own[:])
		mac.Write(other[:])
		return mac.Sum(nil)
	}
	got := make([]byte, sha256.Size)
	if err := c.Exchange(proof(role, mine, theirs), got); err != nil {
		return err
	}
	if !hmac.Equal(got, proof(peerRole, theirs, mine)) {
		return errWrongKey
	}
	return nil
}

// Dial opens a link to the daemon at address.
func Dial(ctx context.Context, address string, p Protocol) (*Conn, error) {
	dialer := net.Dialer{Timeout: handshakeTimeout}
	socket, err := dialer.DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	if !p.Chatty {
		socket = Eager(socket)
	}
	c := NewConn(socket, p.Chatty)
	defer context.AfterFunc(ctx, c.Close)()
	if err := c.handshake(p, "dialer", "listener"); err != nil {
		c.Close()
		return nil, err
	}
	return c, nil
}

// Serve runs handle on each link that passes the handshake, until ctx ends.
func Serve(ctx context.Context, listener net.Listener, p Protocol, handle func(context.Context, *Conn) error) error {
	return Accept(ctx, listener, func(ctx context.Context, socket net.Conn) {
		c := NewConn(socket, p.Chatty)
		defer c.Close()
		defer context.AfterFunc(ctx, c.Close)()
		err := c.handshake(p, "listener", "dialer")
		if err == nil {
			err = handle(ctx, c)
		}
		if err != nil && !HungUp(err) {
			zerolog.Ctx(ctx).Warn().Err(err).Stringer("peer", socket.RemoteAddr()).Msg("link failed")
		}
	})
}
