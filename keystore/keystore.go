// Package keystore writes and reads a deployment's three key files.
//
// Each party's file holds only what that party may know:
//
//	              proxy  engine  cryptod
//	root            x                     rows, ranges, unique keys, names, catalog
//	mask            x              x      S2's shares of the column pages
//	token           x              x      S2's part of each token
//	a certificate   x      x       x      its own, which names its role
package keystore

import (
	"crypto/tls"
	"fmt"
	"io"

	"blindrank/internal/keys/keyfile"
)

// A Key is a 256-bit secret. It prints as a placeholder.
type Key [32]byte

// Format implements fmt.Formatter, to keep the key out of logs and errors.
func (Key) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, "[secret]") }

// Proxy holds the proxy's keys.
type Proxy struct {
	Root, Mask, Token     Key
	FromClients, ToEngine *tls.Config
	// Verifier checks the password that Generate gave the first role.
	Verifier string
}

// Engine holds S1's keys, none of which opens or unmasks anything.
type Engine struct {
	// Deployment is public. It ties a storage database to these keys.
	Deployment           string
	FromProxy, ToCryptod *tls.Config
}

// Cryptod holds S2's keys.
type Cryptod struct {
	Mask, Token Key
	FromEngine  *tls.Config
}

// Options are the choices that a new deployment has.
type Options struct {
	// Hosts are the names and addresses by which clients reach the proxy, besides loopback's.
	Hosts []string
	// Passphrase, unless it is empty, locks the proxy's file.
	Passphrase string
}

// Generate writes a new deployment's files in dir, and never replaces one:
// proxy.key, engine.key and cryptod.key, the first role's password in
// blindrank.password, and in proxy.crt the certificate for clients to trust.
func Generate(dir string, options Options) error {
	return keyfile.Generate(dir, options.Hosts, options.Passphrase)
}

// LoadProxy reads the proxy's key file. It calls passphrase, which may be nil,
// only if the file has one.
func LoadProxy(path string, passphrase func() (string, error)) (*Proxy, error) {
	f, link, err := load(path, keyfile.Proxy, passphrase)
	if err != nil {
		return nil, err
	}
	certificate, ok := keyPair(f, keyfile.ClientCertificate, keyfile.ClientKey)
	if !ok {
		return nil, damaged(path)
	}
	return &Proxy{
		Root: Key(f.Keys[keyfile.Root]), Mask: Key(f.Keys[keyfile.Mask]), Token: Key(f.Keys[keyfile.Token]),
		FromClients: &tls.Config{Certificates: []tls.Certificate{certificate}, MinVersion: tls.VersionTLS12},
		ToEngine:    link.to(keyfile.Engine), Verifier: string(f.Keys[keyfile.Verifier]),
	}, nil
}

// LoadEngine reads the engine's key file.
func LoadEngine(path string) (*Engine, error) {
	f, link, err := load(path, keyfile.Engine, nil)
	if err != nil {
		return nil, err
	}
	return &Engine{Deployment: f.Deployment, FromProxy: link.from(keyfile.Proxy), ToCryptod: link.to(keyfile.Cryptod)}, nil
}

// LoadCryptod reads cryptod's key file.
func LoadCryptod(path string) (*Cryptod, error) {
	f, link, err := load(path, keyfile.Cryptod, nil)
	if err != nil {
		return nil, err
	}
	return &Cryptod{Mask: Key(f.Keys[keyfile.Mask]), Token: Key(f.Keys[keyfile.Token]), FromEngine: link.from(keyfile.Engine)}, nil
}

func load(path string, party keyfile.Party, passphrase keyfile.Passphrase) (*keyfile.File, *identity, error) {
	f, err := keyfile.Read(path, party, passphrase)
	if err != nil {
		return nil, nil, err
	}
	if f.Version < keyfile.Version {
		return nil, nil, fmt.Errorf("key file %s has no certificates: run `blindrank rotate --only certificates` on proxy.key, "+
			"and give each daemon its new file", path)
	}
	link, ok := newIdentity(f)
	if !ok {
		return nil, nil, damaged(path)
	}
	return f, link, nil
}

func damaged(path string) error { return fmt.Errorf("key file %s: %w", path, keyfile.ErrDamaged) }
