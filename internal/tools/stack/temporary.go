package stack

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"sync"
)

// Temporary starts a quiet stack that is deleted when it stops.
func Temporary(ctx context.Context) (*Stack, error) { return TemporaryWith(ctx, Links{}, "") }

// TemporaryWith is Temporary with other links than the default. It uses the storage at a URL,
// unless that is empty.
func TemporaryWith(ctx context.Context, links Links, storageURL string) (*Stack, error) {
	dir, err := os.MkdirTemp("", "blindrank-")
	if err != nil {
		return nil, err
	}
	remove := func() { _ = os.RemoveAll(dir) }
	if storageURL != "" {
		if err := UseStorage(dir, storageURL); err != nil {
			remove()
			return nil, err
		}
	}
	log := new(memoryLog)
	s, err := Start(ctx, Config{Dir: dir, Log: log, Links: links})
	if err != nil {
		remove()
		return nil, fmt.Errorf("%w\n%s", err, log.text.String())
	}
	s.cleanups = append([]func(){remove}, s.cleanups...)
	return s, nil
}

type memoryLog struct {
	mutex sync.Mutex
	text  bytes.Buffer
}

func (l *memoryLog) Write(p []byte) (int, error) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	return l.text.Write(p)
}
