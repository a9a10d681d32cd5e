// Package keytest gives tests a deployment's keys.
package keytest

import (
	"errors"
	"path/filepath"
	"testing"

	"blindrank/keystore"
)

// Keys has every party's.
type Keys struct {
	Proxy   *keystore.Proxy
	Engine  *keystore.Engine
	Cryptod *keystore.Cryptod
}

// New generates keys.
func New(t testing.TB) Keys {
	dir := t.TempDir()
	if err := keystore.Generate(dir, keystore.Options{}); err != nil {
		t.Fatal(err)
	}
	return Load(t, dir)
}

// Load reads the three files in dir.
func Load(t testing.TB, dir string) (k Keys) {
	var errs [3]error
	k.Proxy, errs[0] = keystore.LoadProxy(filepath.Join(dir, "proxy.key"), nil)
	k.Engine, errs[1] = keystore.LoadEngine(filepath.Join(dir, "engine.key"))
	k.Cryptod, errs[2] = keystore.LoadCryptod(filepath.Join(dir, "cryptod.key"))
	if err := errors.Join(errs[:]...); err != nil {
		t.Fatal(err)
	}
	return k
}
