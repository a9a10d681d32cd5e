package keystore

import (
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func generate(t *testing.T, options Options) (path func(party string) string) {
	dir := filepath.Join(t.TempDir(), "keys")
	if err := Generate(dir, options); err != nil {
		t.Fatal(err)
	}
	return func(party string) string { return filepath.Join(dir, party+".key") }
}

func holds(path string, key Key) bool {
	content, _ := os.ReadFile(path)
	return strings.Contains(string(content), base64.StdEncoding.EncodeToString(key[:]))
}

func TestEachPartyHoldsOnlyItsKeys(t *testing.T) {
	path := generate(t, Options{})
	proxy, err := LoadProxy(path("proxy"), nil)
	if err != nil {
		t.Fatal(err)
	}
	for key, want := range map[Key]string{proxy.Root: "proxy", proxy.Mask: "proxy cryptod", proxy.Token: "proxy cryptod"} {
		var holders []string
		for _, party := range []string{"proxy", "engine", "cryptod"} {
			if holds(path(party), key) {
				holders = append(holders, party)
			}
			if info, _ := os.Stat(path(party)); info.Mode().Perm() != 0o600 {
				t.Errorf("%s.key has mode %v", party, info.Mode())
			}
		}
		if got := strings.Join(holders, " "); got != want {
			t.Errorf("a key meant for %q is held by %q", want, got)
		}
	}
	if text := fmt.Sprintf("%v %x %#v", proxy, proxy.Root, proxy); strings.Contains(text, hex.EncodeToString(proxy.Root[:4])) ||
		strings.Count(text, "[secret]") != 7 {
		t.Errorf("keys print as %s", text)
	}
}

func TestPassphrase(t *testing.T) {
	if testing.Short() {
		t.Skip("takes a second or more")
	}
	path := generate(t, Options{Passphrase: "caf\u00e9 au lait"})("proxy")
	says := func(text string) func() (string, error) { return func() (string, error) { return text, nil } }
	keys, err := LoadProxy(path, says("cafe\u0301 au lait"))
	if err != nil || holds(path, keys.Root) {
		t.Fatalf("the key is in the clear, or %v", err)
	}
	if _, err := LoadProxy(path, says("tea")); err == nil || !strings.Contains(err.Error(), "passphrase is wrong") {
		t.Errorf("a wrong passphrase gave %v", err)
	}
	if _, err := LoadProxy(path, nil); err == nil || !strings.Contains(err.Error(), "needs a passphrase") {
		t.Errorf("no passphrase gave %v", err)
	}
}

func TestHosts(t *testing.T) {
	keys, err := LoadProxy(generate(t, Options{Hosts: []string{"db.example.org", "192.0.2.7"}})("proxy"), nil)
	if err != nil {
		t.Fatal(err)
	}
	for host, want := range map[string]bool{"db.example.org": true, "192.0.2.7": true, "localhost": true, "example.org": false} {
		if got := keys.FromClients.Certificates[0].Leaf.VerifyHostname(host) == nil; got != want {
			t.Errorf("the certificate is for %s: %v", host, got)
		}
	}
	if err := Generate(t.TempDir(), Options{Hosts: []string{"db:5432"}}); err == nil {
		t.Error("a host with a port was accepted")
	}
}

func TestBadFilesAreNamed(t *testing.T) {
	good, _ := os.ReadFile(generate(t, Options{})("cryptod"))
	edited := func(old, with string) string { return strings.Replace(string(good), old, with, 1) }
	for _, c := range []struct {
		want, content string
		mode          os.FileMode
	}{
		{"chmod 600", string(good), 0o640},
		{"not a blindrank", string(good[:len(good)/2]), 0o600},
		{"upgrade blindrank", edited(`"blindrank_keys": 2`, `"blindrank_keys": 99`), 0o600},
		{"--only certificates", edited(`"blindrank_keys": 2`, `"blindrank_keys": 1`), 0o600},
		{"another party's", edited(`"cryptod"`, `"proxy"`), 0o600},
		{"damaged", edited(`"mask"`, `"mast"`), 0o600},
		{"damaged", edited(`"link_key": "`, `"link_key": "AAAA`), 0o600},
	} {
		file := filepath.Join(t.TempDir(), "key")
		if err := os.WriteFile(file, []byte(c.content), c.mode); err != nil {
			t.Fatal(err)
		}
		if _, err := LoadCryptod(file); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want %q", err, c.want)
		}
	}
}
