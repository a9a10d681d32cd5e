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

func generate(t *testing.T) (path func(party string) string) {
	dir := filepath.Join(t.TempDir(), "keys")
	if err := Generate(dir); err != nil {
		t.Fatal(err)
	}
	return func(party string) string { return filepath.Join(dir, party+".key") }
}

func TestEachPartyHoldsOnlyItsKeys(t *testing.T) {
	path := generate(t)
	proxy, err := LoadProxy(path("proxy"))
	if err != nil {
		t.Fatal(err)
	}
	engine, err := LoadEngine(path("engine"))
	if err != nil {
		t.Fatal(err)
	}
	for key, want := range map[Key]string{
		proxy.Root: "proxy", proxy.Mask: "proxy cryptod", proxy.Token: "proxy cryptod",
		proxy.EngineLink: "proxy engine", engine.CryptodLink: "engine cryptod",
	} {
		var holders []string
		for _, party := range []string{"proxy", "engine", "cryptod"} {
			if content, _ := os.ReadFile(path(party)); strings.Contains(string(content), base64.StdEncoding.EncodeToString(key[:])) {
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
		strings.Count(text, "[secret]") != 9 {
		t.Errorf("keys print as %s", text)
	}
}

func TestBadFilesAreNamed(t *testing.T) {
	path := generate(t)
	good, _ := os.ReadFile(path("cryptod"))
	for want, c := range map[string]struct {
		content string
		mode    os.FileMode
	}{
		"chmod 600":         {string(good), 0o640},
		"not a blindrank":   {string(good[:len(good)/2]), 0o600},
		"upgrade blindrank": {strings.Replace(string(good), `"blindrank_keys": 1`, `"blindrank_keys": 99`, 1), 0o600},
		"another party's":   {strings.Replace(string(good), `"cryptod"`, `"proxy"`, 1), 0o600},
		"damaged":           {strings.Replace(string(good), `"mask"`, `"mast"`, 1), 0o600},
	} {
		file := filepath.Join(t.TempDir(), "key")
		if err := os.WriteFile(file, []byte(c.content), c.mode); err != nil {
			t.Fatal(err)
		}
		if _, err := LoadCryptod(file); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
