package load

import (
	"context"
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"os"
)

// standardInput is the path that stands for Options.Stdin.
const standardInput = "-"

// A source is bytes that can be read more than once: a file, or the copy of a stream.
type source struct {
	path string
	size int64

	copy *os.File // which has no name
	key  cipher.Block
}

// newSource opens a file, or reads a pipe or standard input to its end.
func newSource(ctx context.Context, path string, options Options) (*source, error) {
	s := &source{path: path}
	if path != standardInput {
		info, err := os.Stat(path)
		switch {
		case err != nil:
			return nil, errors.Unwrap(err) // the caller names the path
		case info.IsDir():
			return nil, errors.New("this is a directory: name a file in it")
		case info.Mode().IsRegular():
			s.size = info.Size()
			return s, nil
		}
	}
	if options.Table == "" {
		return nil, errors.New("a stream gives no name for the table: use --table")
	}
	if err := s.createCopy(); err != nil {
		return nil, fmt.Errorf("make a temporary copy: %w; TMPDIR says where", err)
	}
	// A read from a pipe cannot be interrupted, so a cancel leaves it behind.
	copied := make(chan error, 1)
	go func() { copied <- s.fillCopy(options.Stdin) }()
	var err error
	select {
	case err = <-copied:
	case <-ctx.Done():
		err = ctx.Err()
	}
	if err != nil {
		s.close()
		return nil, err
	}
	return s, nil
}

// createCopy makes a file that is encrypted under a key in memory, so that no row
// stays on the disk.
func (s *source) createCopy() (err error) {
	key := make([]byte, 32)
	rand.Read(key)
	s.key, err = aes.NewCipher(key)
	if err != nil {
		return err
	}
	s.copy, err = os.CreateTemp("", "blindrank-load-*")
	if err != nil {
		return err
	}
	return os.Remove(s.copy.Name())
}

// keystream may start from 0, as the key encrypts one text.
func (s *source) keystream() cipher.Stream { return cipher.NewCTR(s.key, make([]byte, aes.BlockSize)) }

func (s *source) fillCopy(stream io.Reader) (err error) {
	if s.path != standardInput {
		pipe, err := os.Open(s.path)
		if err != nil {
			return err
		}
		defer func() { _ = pipe.Close() }()
		stream = pipe
	}
	s.size, err = io.Copy(cipher.StreamWriter{S: s.keystream(), W: s.copy}, stream)
	return err
}

// open returns the bytes from their start.
func (s *source) open() (io.ReadCloser, error) {
	if s.copy == nil {
		return os.Open(s.path)
	}
	return io.NopCloser(cipher.StreamReader{S: s.keystream(), R: io.NewSectionReader(s.copy, 0, s.size)}), nil
}

func (s *source) close() {
	if s.copy != nil {
		_ = s.copy.Close() // nothing in it is wanted
	}
}
