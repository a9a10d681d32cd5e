package stack

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"blindrank/internal/keys/keyfile"
	"blindrank/internal/keys/passphrase"
	"blindrank/keystore"
)

// ProxyKeyFile returns where the stack in dir keeps the proxy's keys.
func ProxyKeyFile(dir string) string { return filepath.Join(dir, "keys", keyfile.Proxy.Name()) }

func (s *Stack) makeKeys() (err error) {
	switch {
	case exists(s.path("keys")):
		return nil
	case exists(s.path("storage", "data")):
		return fmt.Errorf("%s has storage but no keys: put its keys directory back, or choose another --dir", s.config.Dir)
	}
	var options keystore.Options
	if s.config.Locked {
		if options.Passphrase, err = s.config.Passphrase(); err != nil {
			return err
		}
		if options.Passphrase == "" {
			return errors.New("the passphrase is empty: give one, or leave out --passphrase-file")
		}
	}
	if err := os.RemoveAll(s.path("keys.new")); err != nil {
		return err
	}
	if err := keystore.Generate(s.path("keys.new"), options); err != nil {
		return err
	}
	return os.Rename(s.path("keys.new"), s.path("keys"))
}

// openKeys brings the key files up to date. It returns the first role's password,
// and what the proxy needs in its environment to read its file.
func (s *Stack) openKeys() (password string, environment []string, err error) {
	ask := s.config.Passphrase
	if ask != nil {
		ask = func() (string, error) {
			text, err := s.config.Passphrase()
			environment = []string{passphrase.Variable + "=" + text}
			return text, err
		}
	}
	if err := updateKeys(keyfile.Replacement{Path: ProxyKeyFile(s.config.Dir)}, ask); err != nil {
		return "", nil, err
	}
	text, err := os.ReadFile(s.path("keys", keyfile.PasswordName))
	if err != nil {
		return "", nil, fmt.Errorf("%w: `blindrank rotate --only password` makes another", err)
	}
	return strings.TrimSpace(string(text)), environment, nil
}

// updateKeys finishes a replacement that was interrupted, and upgrades files of an older format.
func updateKeys(replacement keyfile.Replacement, ask keyfile.Passphrase) error {
	if replacement.Ready() {
		if _, err := replacement.Install(); err != nil {
			return err
		}
	}
	f, err := keyfile.Read(replacement.Path, keyfile.Proxy, ask)
	if err != nil {
		return err
	}
	if f.Version == keyfile.Version {
		return nil
	}
	if err := replacement.Prepare(keyfile.Change{Certificates: true}, ask); err != nil {
		return err
	}
	_, err = replacement.Install()
	return err
}
