package transport

import (
	"bufio"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"blindrank/internal/platform/codec"
)

const handshakeTimeout = 10 * time.Second

// OpenLinks and RefusedLinks count what Serve has seen. Package daemon makes metrics of them,
// which keeps that library out of the many tests that link this package.
var OpenLinks, RefusedLinks atomic.Int64

// Why two daemons that can reach each other have no link.
var (
	ErrStranger = errors.New("a certificate was refused")
	ErrVersion  = errors.New("the releases differ")
	ErrFull     = errors.New("it has too many links open")
)

// A Protocol names what is spoken on a link, and who may speak it.
type Protocol struct {
	Name     string
	Version  int
	TLS      *tls.Config // of this end
	Chatty   bool        // tunes it for many flights in quick succession
	MaxLinks int64       // that a server has open
}

// A greeting is each end's first frame. It also tells the dialler that its
// certificate was accepted, which TLS 1.3 does not.
type greeting struct {
	Version int
	Full    bool
}

func (g *greeting) Code(c *codec.Codec) {
	c.Int(&g.Version)
	c.Bool(&g.Full)
}

// handshake makes a link of a socket, with tls.Client or tls.Server. Once the peer
// has shown its certificate, full says whether this end has too many links.
func handshake(ctx context.Context, socket net.Conn, p Protocol, end func(net.Conn, *tls.Config) *tls.Conn, full func() bool) (c *Conn, err error) {
	_ = socket.SetDeadline(time.Now().Add(handshakeTimeout))
	stop := context.AfterFunc(ctx, func() { _ = socket.Close() })
	defer stop()

	c = &Conn{wire: &wire{Conn: socket}}
	secure := end(c.wire, p.TLS)
	if err := secure.Handshake(); err != nil {
		return nil, blame(err)
	}
	c.writer = secure
	c.reader = bufio.NewReader(secure)
	c.wire.gathering = true

	mine := greeting{Version: p.Version, Full: full()}
	writeErr := c.Write(raw, &mine)
	// Read even if that failed: the peer's alert says why it hung up.
	_, payload, readErr := c.Read()
	if err := errors.Join(readErr, writeErr); err != nil {
		return nil, blame(err)
	}
	var theirs greeting
	err = codec.Decode(payload, &theirs)
	switch {
	case err != nil || theirs.Version != p.Version:
		return nil, fmt.Errorf("%w: the peer speaks version %d of the %s protocol, and this daemon version %d", ErrVersion, theirs.Version, p.Name, p.Version)
	case mine.Full || theirs.Full:
		return nil, ErrFull
	}
	if p.Chatty {
		c.wire.Conn = lowLatency(socket)
	}
	c.FailAfter(0)
	return c, nil
}

// blame tells a certificate that either end has refused from a link that broke.
func blame(err error) error {
	_, refusedHere := errors.AsType[*tls.CertificateVerificationError](err)
	op, ok := errors.AsType[*net.OpError](err)
	refusedThere := ok && op.Op == "remote error"
	if refusedHere || refusedThere {
		return fmt.Errorf("%w: %w", ErrStranger, err)
	}
	return err
}

// Serve runs handle on each link that passes the handshake. It returns as Accept does.
func Serve(ctx context.Context, listener net.Listener, p Protocol, handle func(context.Context, *Conn) error) error {
	var links atomic.Int64
	return Accept(ctx, listener, func(ctx context.Context, socket net.Conn) {
		watchPeer(socket)
		log := zerolog.Ctx(ctx).With().Stringer("peer", socket.RemoteAddr()).Logger()
		var counted int64 // stays 0 for a stranger, who must not use up the limit
		defer func() { links.Add(-counted) }()
		c, err := handshake(ctx, socket, p, tls.Server, func() bool {
			counted = 1
			return links.Add(1) > p.MaxLinks
		})
		if err != nil {
			if !HungUp(err) {
				RefusedLinks.Add(1)
				log.Warn().Err(err).Msg("link refused")
			}
			return
		}
		OpenLinks.Add(1)
		defer OpenLinks.Add(-1)
		defer c.Close()
		defer context.AfterFunc(ctx, c.Close)()
		log.Debug().Msg("link opened")
		if err := handle(ctx, c); err != nil && !HungUp(err) {
			log.Warn().Err(err).Msg("link failed")
		}
	})
}
