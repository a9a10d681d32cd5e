package keystore

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
)

const formatVersion = 1

// slots says where each key of a file lives in memory.
type slots map[string]*Key

type file struct {
	Version    int               `json:"blindrank_keys"`
	Party      string            `json:"party"`
	Deployment string            `json:"deployment"`
	Keys       map[string][]byte `json:"keys"`
}

func write(path, party, deployment string, keys slots) error {
	content := file{Version: formatVersion, Party: party, Deployment: deployment, Keys: map[string][]byte{}}
	for name, key := range keys {
		content.Keys[name] = key[:]
	}
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	encoder := json.NewEncoder(f)
	encoder.SetIndent("", "  ")
	return errors.Join(encoder.Encode(content), f.Sync(), f.Close())
}

func read(path, party string, keys slots) (deployment string, err error) {
	info, err := os.Stat(path)
	if err != nil {
		return "", fmt.Errorf("%w: `blindrank keygen` writes the key files", err)
	}
	data, err := os.ReadFile(path)
	if err != nil {
		return "", err
	}
	var content file
	switch {
	case info.Mode().Perm()&0o077 != 0:
		return "", fmt.Errorf("key file %s is open to other users: run chmod 600 on it", path)
	case json.Unmarshal(data, &content) != nil || content.Version == 0: // the decoder's error could quote a key
		return "", fmt.Errorf("%s is not a blindrank key file", path)
	case content.Version != formatVersion:
		return "", fmt.Errorf("key file %s has format %d, and this release reads format %d: upgrade blindrank",
			path, content.Version, formatVersion)
	case content.Party != party:
		return "", fmt.Errorf("%s is another party's key file: this daemon needs %s.key", path, party)
	}
	for name, key := range keys {
		if len(content.Keys[name]) != len(key) {
			return "", fmt.Errorf("key file %s is damaged: restore it from a backup", path)
		}
		copy(key[:], content.Keys[name])
	}
	return content.Deployment, nil
}
