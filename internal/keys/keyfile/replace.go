package keyfile

import (
	"os"
	"path/filepath"
	"time"
)

// A Replacement changes the files beside the proxy's key file, in steps that can
// each be interrupted. The new files wait in a directory whose name says how far
// it has got:
//
//	next.new    is being written
//	next        has new keys, to which storage is being moved
//	next.ready  is what storage needs, and is being put in place
type Replacement struct {
	// Path is that of the proxy's key file.
	Path string
}

func (r Replacement) beside(names ...string) string {
	return filepath.Join(filepath.Dir(r.Path), filepath.Join(names...))
}

func (r Replacement) rename(from, to string) error {
	if err := os.Rename(r.beside(from), r.beside(to)); err != nil {
		return err
	}
	return syncDir(r.beside())
}

// Next returns the path of the proxy's new key file, and whether Prepare has written it.
func (r Replacement) Next() (path string, prepared bool) {
	path = r.beside("next", Proxy.Name())
	return path, exists(path)
}

// Ready reports whether only Install is left to do.
func (r Replacement) Ready() bool { return exists(r.beside("next.ready")) }

// Prepare writes the new files. If the tables' keys stay, they are Ready at once.
func (r Replacement) Prepare(change Change, ask Passphrase) error {
	f, err := Read(r.Path, Proxy, ask)
	if err != nil {
		return err
	}
	files, err := f.issue(change)
	if err != nil {
		return err
	}
	stage := "next.ready"
	if change.Keys { // older backups of storage need the old key
		stage = "next"
		old, err := os.ReadFile(r.Path)
		if err != nil {
			return err
		}
		files["proxy.key.until-"+time.Now().UTC().Format("2006-01-02T150405")] = old
	}
	if err := os.RemoveAll(r.beside("next.new")); err != nil {
		return err
	}
	if err := write(r.beside("next.new"), files); err != nil {
		return err
	}
	return r.rename("next.new", stage)
}

// Commit notes that storage is under the new keys.
func (r Replacement) Commit() error { return r.rename("next", "next.ready") }

// Install puts the files that are Ready in place, and returns their names.
func (r Replacement) Install() (names []string, err error) {
	entries, err := os.ReadDir(r.beside("next.ready"))
	if err != nil {
		return nil, err
	}
	for _, entry := range entries {
		name := entry.Name()
		if name == Proxy.Name() {
			name = filepath.Base(r.Path)
		}
		if err := r.rename(filepath.Join("next.ready", entry.Name()), name); err != nil {
			return nil, err
		}
		names = append(names, name)
	}
	return names, os.Remove(r.beside("next.ready"))
}
