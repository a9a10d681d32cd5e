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
		} else if options.Passphrase == "" {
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
	replacement := keyfile.Replacement{Path: ProxyKeyFile(s.config.Dir)}
	for {
		if replacement.Ready() {
			if _, err := replacement.Install(); err != nil {
				return "", nil, err
			}
		}
		f, err := keyfile.Read(replacement.Path, keyfile.Proxy, ask)
		if err == nil && f.Version == keyfile.Version {
			break
		}
		if err == nil {
			err = replacement.Prepare(keyfile.Change{Certificates: true}, ask)
		}
		if err != nil {
			return "", nil, err
		}
	}
	text, err := os.ReadFile(s.path("keys", keyfile.PasswordName))
	if err != nil {
		err = fmt.Errorf("%w: `blindrank rotate --only password` makes another", err)
	}
	return strings.TrimSpace(string(text)), environment, err
}
