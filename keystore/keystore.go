// Package keystore writes and reads a deployment's three key files.
//
// Each party's file holds only what that party may know:
//
//	              proxy  engine  cryptod
//	root            x                     rows, ranges, unique keys, names, catalog
//	mask            x              x      S2's shares of the column pages
//	token           x              x      S2's part of each token
//	engine_link     x      x              admits the proxy to the engine
//	cryptod_link           x       x      admits the engine to cryptod
package keystore

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
)

// A Key is a 256-bit secret. It prints as a placeholder.
type Key [32]byte

// Format implements fmt.Formatter, to keep the key out of logs and errors.
func (Key) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, "[secret]") }

// Proxy holds the proxy's keys.
type Proxy struct {
	Root, Mask, Token, EngineLink Key
}

// Engine holds S1's keys, none of which opens or unmasks anything.
type Engine struct {
	// Deployment is public. It ties a storage database to these keys.
	Deployment              string
	EngineLink, CryptodLink Key
}

// Cryptod holds S2's keys.
type Cryptod struct {
	Mask, Token, CryptodLink Key
}

func (k *Proxy) slots() slots {
	return slots{"root": &k.Root, "mask": &k.Mask, "token": &k.Token, "engine_link": &k.EngineLink}
}

func (k *Engine) slots() slots {
	return slots{"engine_link": &k.EngineLink, "cryptod_link": &k.CryptodLink}
}

func (k *Cryptod) slots() slots {
	return slots{"mask": &k.Mask, "token": &k.Token, "cryptod_link": &k.CryptodLink}
}

func newKey() (k Key) {
	rand.Read(k[:])
	return k
}

// Generate writes proxy.key, engine.key and cryptod.key for a new deployment
// in dir, readable by their owner alone. It never replaces a key file.
func Generate(dir string) error {
	proxy := Proxy{Root: newKey(), Mask: newKey(), Token: newKey(), EngineLink: newKey()}
	engine := Engine{EngineLink: proxy.EngineLink, CryptodLink: newKey()}
	cryptod := Cryptod{Mask: proxy.Mask, Token: proxy.Token, CryptodLink: engine.CryptodLink}
	parties := map[string]slots{"proxy": proxy.slots(), "engine": engine.slots(), "cryptod": cryptod.slots()}

	for party := range parties {
		path := filepath.Join(dir, party+".key")
		if _, err := os.Lstat(path); err == nil {
			return fmt.Errorf("%s: %w, and tables stored under it would be lost: choose another directory", path, fs.ErrExist)
		}
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	deployment := rand.Text()
	for party, keys := range parties {
		if err := write(filepath.Join(dir, party+".key"), party, deployment, keys); err != nil {
			return err
		}
	}
	folder, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(folder.Sync(), folder.Close())
}

// LoadProxy reads the proxy's key file.
func LoadProxy(path string) (*Proxy, error) {
	k := new(Proxy)
	if _, err := read(path, "proxy", k.slots()); err != nil {
		return nil, err
	}
	return k, nil
}

// LoadEngine reads the engine's key file.
func LoadEngine(path string) (k *Engine, err error) {
	k = new(Engine)
	if k.Deployment, err = read(path, "engine", k.slots()); err != nil {
		return nil, err
	}
	return k, nil
}

// LoadCryptod reads cryptod's key file.
func LoadCryptod(path string) (*Cryptod, error) {
	k := new(Cryptod)
	if _, err := read(path, "cryptod", k.slots()); err != nil {
		return nil, err
	}
	return k, nil
}
