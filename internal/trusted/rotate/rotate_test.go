package rotate

import (
	"errors"
	"io"
	"testing"

	"blindrank/internal/keys/keytest"
	"blindrank/internal/protocol/token"
	"blindrank/internal/s1/enginetest"
	"blindrank/internal/trusted/catalog"
	"blindrank/internal/trusted/seal"
	"blindrank/internal/trusted/sidecar"
	"blindrank/internal/trusted/vault"
	"blindrank/keystore"
)

// Package e2e rotates tables, and interrupts that.
func TestOnlyTheNewKeysOpenAndARepeatIsHarmless(t *testing.T) {
	keys := keytest.New(t)
	address := enginetest.Start(t, keys.Engine)
	next := *keys.Proxy
	next.Root[0]++
	config := Config{
		Old: keys.Proxy, EngineAddress: address, SidecarDir: sidecar.DefaultDir(), Progress: io.Discard,
		New: func() (*keystore.Proxy, error) { return &next, nil },
	}
	engines, err := vault.Engines(address, keys.Proxy)
	if err != nil {
		t.Fatal(err)
	}
	read := func(keys *keystore.Proxy) error {
		v := vault.New(engines, keys, token.ID{})
		defer v.Close()
		_, err := catalog.Read(t.Context(), v)
		return err
	}
	for range 2 {
		if err := Run(t.Context(), config); err != nil {
			t.Fatal(err)
		}
		if old, now := read(keys.Proxy), read(&next); !errors.Is(old, seal.ErrAltered) || now != nil {
			t.Errorf("the old keys give %v, and the new %v", old, now)
		}
	}
}
