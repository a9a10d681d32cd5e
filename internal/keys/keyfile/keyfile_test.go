package keyfile

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"testing"
)

func FuzzDecode(f *testing.F) {
	dir := f.TempDir()
	if err := Generate(dir, nil, ""); err != nil {
		f.Fatal(err)
	}
	seed, _ := os.ReadFile(filepath.Join(dir, Cryptod.Name()))
	f.Add(seed)
	f.Add([]byte(`{"blindrank_keys": 2, "party": "cryptod", "locked": {}}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		file, err := decode(data, Cryptod, nil)
		if err != nil {
			return
		}
		encoded, _ := file.encode()
		if again, err := decode(encoded, Cryptod, nil); err != nil || !bytes.Equal(again.Keys[Mask], file.Keys[Mask]) || len(file.Keys[Token]) != keySize {
			t.Fatalf("a file that was read does not read back: %v", err)
		}
	})
}

func TestInstallResumesAfterAnyFile(t *testing.T) {
	for moved := range 6 {
		dir := t.TempDir()
		r := Replacement{Path: filepath.Join(dir, Proxy.Name())}
		if err := errors.Join(Generate(dir, nil, ""), r.Prepare(Change{Keys: true}, nil)); err != nil {
			t.Fatal(err)
		}
		old, _ := os.ReadFile(r.Path)
		path, prepared := r.Next()
		want, _ := os.ReadFile(path)
		if err := r.Commit(); err != nil || !prepared {
			t.Fatalf("prepared: %v, %v", prepared, err)
		}
		entries, _ := os.ReadDir(r.beside("next.ready"))
		for _, entry := range entries[:moved] {
			if err := r.rename(filepath.Join("next.ready", entry.Name()), entry.Name()); err != nil {
				t.Fatal(err)
			}
		}
		if _, err := r.Install(); err != nil || r.Ready() {
			t.Fatalf("after %d files: %v", moved, err)
		}
		got, _ := os.ReadFile(r.Path)
		kept, _ := filepath.Glob(r.Path + ".until-*")
		if retired, _ := os.ReadFile(kept[0]); !bytes.Equal(got, want) || !bytes.Equal(retired, old) {
			t.Errorf("after %d files, the new key or the old is missing", moved)
		}
	}
}
