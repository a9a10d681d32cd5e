package stack

import (
	"context"
	"crypto/rand"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"blindrank/internal/platform/pgserver"
	"blindrank/internal/platform/process"
)

const storageURLFile = "storage.url"

// UseStorage has the stack in dir keep its ciphertext in a database that something else runs.
func UseStorage(dir, url string) error {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	return replaceFile(filepath.Join(dir, storageURLFile), []byte(url))
}

// storage prepares the stack's own PostgreSQL. It returns nil if the stack uses another.
func (s *Stack) storage() (*child, error) {
	if exists(s.path(storageURLFile)) {
		url, err := os.ReadFile(s.path(storageURLFile))
		s.status.StorageURL = strings.TrimSpace(string(url))
		return nil, err
	}
	cluster, err := pgserver.Open(s.path("storage"))
	if err != nil {
		return nil, err
	}
	s.onStop(cluster.Close)
	passwordFile := s.path("storage.password")
	if !cluster.Exists() {
		password := rand.Text()
		if err := replaceFile(passwordFile, []byte(password)); err != nil {
			return nil, err
		}
		if err := cluster.Create("postgres", password); err != nil {
			return nil, err
		}
	}
	password, err := os.ReadFile(passwordFile)
	if err != nil {
		return nil, err
	}
	server, err := cluster.OnLoopback("postgres", string(password))
	if err != nil {
		return nil, err
	}
	s.status.StorageURL = server.URL

	log, err := os.OpenFile(s.path("storage.log"), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return nil, err
	}
	s.onStop(func() { _ = log.Close() })
	return &child{name: "storage", start: func(ctx context.Context) (*process.Process, error) {
		running, err := server.Start(ctx, log)
		if err != nil {
			return nil, fmt.Errorf("%w: see %s", err, log.Name())
		}
		return running, nil
	}}, nil
}
