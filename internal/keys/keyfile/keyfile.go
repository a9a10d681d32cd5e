// Package keyfile reads, issues and replaces a deployment's key files. Package
// keystore gives their content types, and docs/formats.md lists it.
//
// The proxy's file has every symmetric key, and may be locked with a passphrase.
// The servers' files are made from it, each with only what that server may know.
// Generate writes a new set, Read opens one file, and a Replacement changes a set
// in steps that survive a crash.
package keyfile

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
)

// Version is the format that is written. Format 1 had no certificates.
const Version = 2

// A Party is a daemon's role. Its certificate bears it as a name.
type Party string

// The parties.
const (
	Proxy   Party = "proxy"
	Engine  Party = "engine"
	Cryptod Party = "cryptod"
)

// Name returns the name of the party's key file.
func (p Party) Name() string { return string(p) + ".key" }

// An Entry names one key or certificate in a file.
type Entry string

// The entries. Certificates are in DER, and their keys in PKCS #8.
const (
	Root  Entry = "root"
	Mask  Entry = "mask"
	Token Entry = "token"

	Authority       Entry = "link_authority"
	LinkCertificate Entry = "link_certificate"
	LinkKey         Entry = "link_key"

	ClientCertificate Entry = "client_certificate"
	ClientKey         Entry = "client_key"
	Verifier          Entry = "password_verifier"
)

// A File is one party's keys.
type File struct {
	Version    int              `json:"blindrank_keys"`
	Party      Party            `json:"party"`
	Deployment string           `json:"deployment"`
	Keys       map[Entry][]byte `json:"keys,omitempty"`
	Locked     *locked          `json:"locked,omitempty"` // in place of Keys

	passphrase string
}

// Passphrase is called only for a file that has one. It may be nil.
type Passphrase func() (string, error)

// Read reads a party's file, of any format up to Version.
func Read(path string, party Party, ask Passphrase) (*File, error) {
	info, err := os.Stat(path)
	if err != nil {
		return nil, fmt.Errorf("%w: `blindrank keygen` writes the key files", err)
	}
	if info.Mode().Perm()&0o077 != 0 {
		return nil, fmt.Errorf("key file %s is open to other users: run chmod 600 on it", path)
	}
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	f, err := decode(data, party, ask)
	if err != nil {
		return nil, fmt.Errorf("key file %s: %w", path, err)
	}
	return f, nil
}

// ErrDamaged reports a file that lacks an entry, or has a bad one.
var ErrDamaged = errors.New("it is damaged: restore it from a backup")

func decode(data []byte, party Party, ask Passphrase) (*File, error) {
	f := new(File)
	err := json.Unmarshal(data, f)
	switch {
	case err != nil || f.Version <= 0: // the decoder's error could quote a key
		return nil, errors.New("it is not a blindrank key file")
	case f.Version > Version:
		return nil, fmt.Errorf("it has format %d, and this release reads up to %d: upgrade blindrank", f.Version, Version)
	case f.Party != party:
		return nil, fmt.Errorf("it is another party's, and %s is needed", party.Name())
	case f.Locked != nil:
		if err := f.unlock(ask); err != nil {
			return nil, err
		}
	}
	for _, entry := range secrets[party] {
		if len(f.Keys[entry]) != keySize {
			return nil, ErrDamaged
		}
	}
	return f, nil
}

func (f File) encode() (data []byte, err error) {
	f.Version = Version
	if f.passphrase != "" {
		if err := f.lock(); err != nil {
			return nil, err
		}
	}
	data, err = json.MarshalIndent(f, "", "  ")
	return append(data, '\n'), err
}
