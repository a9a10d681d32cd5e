package transport

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"net"
	"os"
	"testing"
	"time"

	"blindrank/internal/keys/keytest"
)

// serve returns the dialling end of a protocol.
func serve(t *testing.T, server, client Protocol, handle func(context.Context, *Conn) error) *Peers {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	go func() { _ = Serve(t.Context(), listener, server, handle) }()
	peers, err := NewPeers(listener.Addr().String(), client)
	if err != nil {
		t.Fatal(err)
	}
	return peers
}

func wait(_ context.Context, c *Conn) error { return c.Recv(nil) }

func TestHandshakeAdmitsOnlyThePeer(t *testing.T) {
	ours, theirs := keytest.New(t), keytest.New(t)
	showing := func(base, owner *tls.Config) *tls.Config {
		config := base.Clone()
		config.Certificates = owner.Certificates
		config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &owner.Certificates[0], nil }
		return config
	}
	proxy, engine, cryptod := ours.Proxy.ToEngine, ours.Engine.FromProxy, ours.Cryptod.FromEngine
	anonymous, old := proxy.Clone(), proxy.Clone()
	anonymous.Certificates, old.MinVersion, old.MaxVersion = nil, tls.VersionTLS12, tls.VersionTLS12
	for name, ends := range map[string][2]*tls.Config{
		"no certificate":              {engine, anonymous},
		"TLS 1.2":                     {engine, old},
		"another deployment's proxy":  {engine, showing(proxy, theirs.Proxy.ToEngine)},
		"another deployment's engine": {showing(engine, theirs.Engine.FromProxy), proxy},
		"the engine as a proxy":       {engine, showing(proxy, engine)},
		"cryptod as a proxy":          {engine, showing(proxy, cryptod)},
		"cryptod as an engine":        {showing(engine, cryptod), proxy},
		"the proxy as an engine":      {cryptod, showing(ours.Engine.ToCryptod, proxy)},
		"the engine as cryptod":       {showing(cryptod, engine), ours.Engine.ToCryptod},
	} {
		peers := serve(t, Protocol{TLS: ends[0], MaxLinks: 1}, Protocol{TLS: ends[1]}, func(context.Context, *Conn) error {
			t.Errorf("%s was served", name)
			return nil
		})
		if _, err := peers.Dial(t.Context()); !errors.Is(err, ErrStranger) {
			t.Errorf("%s: %v", name, err)
		}
	}
	if _, err := serve(t, Protocol{TLS: engine, MaxLinks: 1}, Protocol{TLS: proxy, Version: 1}, wait).Dial(t.Context()); !errors.Is(err, ErrVersion) {
		t.Errorf("another version: %v", err)
	}
	peers := serve(t, Protocol{TLS: engine, MaxLinks: 1}, Protocol{TLS: proxy}, wait)
	for _, want := range []error{nil, ErrFull} {
		c, err := peers.Dial(t.Context())
		if !errors.Is(err, want) {
			t.Fatalf("got %v, want %v", err, want)
		} else if err == nil {
			defer c.Close()
		}
	}
}

func TestExchangeStallAndClose(t *testing.T) {
	if testing.Short() {
		t.Skip("takes a second or more")
	}
	const size = 32 << 20 // more than the sockets' buffers hold
	for _, chatty := range []bool{false, true} {
		keys := keytest.New(t)
		c, err := serve(t, Protocol{TLS: keys.Engine.FromProxy, Chatty: chatty, MaxLinks: 1}, Protocol{TLS: keys.Proxy.ToEngine, Chatty: chatty}, func(_ context.Context, c *Conn) error {
			return errors.Join(c.Exchange(bytes.Repeat([]byte{7}, size), make([]byte, size)), c.Recv(nil))
		}).Dial(t.Context())
		if err != nil {
			t.Fatal(err)
		}
		in := make([]byte, size)
		if err := c.Exchange(make([]byte, size), in); err != nil || bytes.Count(in, []byte{7}) != size {
			t.Fatalf("chatty %v: exchange failed: %v", chatty, err)
		}
		c.FailAfter(20 * time.Millisecond)
		if err := c.Recv(in); !errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("chatty %v: a silent peer gave %v", chatty, err)
		}
		c.FailAfter(0)
		time.AfterFunc(20*time.Millisecond, c.Close)
		if err := c.Recv(in); !HungUp(err) {
			t.Errorf("chatty %v: closing gave %v", chatty, err)
		}
	}
}
