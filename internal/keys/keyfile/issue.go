package keyfile

import (
	"crypto/rand"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"

	"blindrank/internal/keys/password"
)

// The files that come with the keys.
const (
	// PasswordName has the first role's password. No daemon reads it.
	PasswordName = "blindrank.password"
	// CertificateName has the proxy's certificate, for clients to trust.
	CertificateName = "proxy.crt"
)

const keySize = 32

// secrets lists the symmetric keys that each party may know.
var secrets = map[Party][]Entry{Proxy: {Root, Mask, Token}, Cryptod: {Mask, Token}}

// A Change says what to make afresh.
type Change struct {
	// Keys are those that the tables are stored under. They bring new Certificates,
	// and those bring new files for the servers.
	Keys, Certificates, Password bool
	// Hosts are the proxy's names and addresses, besides loopback's.
	Hosts []string
	// Passphrase, if set, replaces the proxy's. An empty one is none.
	Passphrase *string
}

// issue changes the proxy's keys, and returns the files to write, by name.
func (f *File) issue(change Change) (map[string][]byte, error) {
	files := map[string][]byte{}
	parties := []*File{f}
	if change.Passphrase != nil {
		f.passphrase = *change.Passphrase
	}
	if change.Keys {
		for _, entry := range secrets[Proxy] {
			f.Keys[entry] = make([]byte, keySize)
			rand.Read(f.Keys[entry])
		}
	}
	if f.Version == 1 { // it had a shared secret for its link, and no password
		delete(f.Keys, "engine_link")
		change.Certificates, change.Password = true, true
	}
	if change.Password {
		text := rand.Text()
		verifier, err := password.Verifier(text)
		if err != nil {
			return nil, err
		}
		f.Keys[Verifier] = []byte(verifier)
		files[PasswordName] = []byte(text + "\n")
	}
	if change.Keys || change.Certificates {
		parties = append(parties, f.share(Engine), f.share(Cryptod))
		if err := errors.Join(certifyLinks(parties...), f.certifyProxy(change.Hosts)); err != nil {
			return nil, err
		}
		files[CertificateName] = pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: f.Keys[ClientCertificate]})
	}
	for _, file := range parties {
		data, err := file.encode()
		if err != nil {
			return nil, err
		}
		files[file.Party.Name()] = data
	}
	return files, nil
}

// share returns a server's part of the proxy's keys.
func (f *File) share(server Party) *File {
	part := &File{Party: server, Deployment: f.Deployment, Keys: map[Entry][]byte{}}
	for _, entry := range secrets[server] {
		part.Keys[entry] = f.Keys[entry]
	}
	return part
}

// Generate writes a new deployment's files in dir. It never replaces one.
func Generate(dir string, hosts []string, passphrase string) error {
	proxy := &File{Party: Proxy, Deployment: rand.Text(), Keys: map[Entry][]byte{}}
	files, err := proxy.issue(Change{Keys: true, Password: true, Hosts: hosts, Passphrase: &passphrase})
	if err != nil {
		return err
	}
	for _, name := range slices.Sorted(maps.Keys(files)) {
		if path := filepath.Join(dir, name); exists(path) {
			return fmt.Errorf("%s: %w, and tables stored under those keys would be lost: choose another directory", path, fs.ErrExist)
		}
	}
	return write(dir, files)
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

// write durably creates files that only their owner can read, save the certificate.
func write(dir string, files map[string][]byte) error {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	for name, data := range files {
		mode := fs.FileMode(0o600)
		if name == CertificateName {
			mode = 0o644
		}
		file, err := os.OpenFile(filepath.Join(dir, name), os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
		if err != nil {
			return err
		}
		_, err = file.Write(data)
		if err := errors.Join(err, file.Sync(), file.Close()); err != nil {
			return err
		}
	}
	return syncDir(dir)
}

func syncDir(path string) error {
	dir, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}
