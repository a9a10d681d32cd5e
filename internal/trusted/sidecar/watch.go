package sidecar

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"time"

	"github.com/rs/zerolog"
)

const watchEvery = time.Second

// ErrReplaced reports that the server's files are not those that it started from. A session
// loads libraries as it needs them, so new ones would fail.
var ErrReplaced = errors.New("PostgreSQL's files have been replaced or removed")

// libraries are those that every sidecar may load: its language, its stemmers and the allowed extensions.
var libraries = []string{
	"plpgsql", "dict_snowball", "btree_gin", "btree_gist", "citext", "cube", "fuzzystrmatch", "hstore", "intarray", "_int", "isn", "ltree",
	"pg_trgm", "pgcrypto", "unaccent", "uuid-ossp",
}

// noteFiles remembers the server's program and its libraries as they are now.
func (s *Server) noteFiles(ctx context.Context, conn *Conn) error {
	dirs, err := JSON[map[string]string](ctx, conn, `SELECT json_object_agg(name, setting) FROM pg_config`)
	if err != nil {
		return err
	}
	paths := []string{filepath.Join(dirs["BINDIR"], "postgres")}
	for _, name := range libraries {
		paths = append(paths, filepath.Join(dirs["SHAREDIR"], "extension", name+".control"))
		for _, suffix := range []string{".so", ".dylib"} {
			paths = append(paths, filepath.Join(dirs["PKGLIBDIR"], name+suffix))
		}
	}
	s.files = map[string]os.FileInfo{}
	for _, path := range paths {
		s.files[path], _ = os.Stat(path) // nil if it is not there
	}
	return nil
}

// CheckFiles returns ErrReplaced once PostgreSQL's package has been upgraded or removed. A file
// that has appeared counts too: the sidecar may have been built in the middle of an upgrade.
func (s *Server) CheckFiles() error {
	for path, before := range s.files {
		now, _ := os.Stat(path)
		if !sameFile(before, now) {
			return ErrReplaced
		}
	}
	return nil
}

func sameFile(a, b os.FileInfo) bool {
	if a == nil || b == nil {
		return a == nil && b == nil
	}
	return os.SameFile(a, b) && a.ModTime().Equal(b.ModTime()) && a.Size() == b.Size()
}

// Watch waits until CheckFiles fails, or ctx ends. Meanwhile it paces autovacuum.
func (s *Server) Watch(ctx context.Context) error {
	for {
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-time.After(watchEvery):
		}
		if err := s.CheckFiles(); err != nil {
			return err
		}
		if err := s.paceVacuum(); err != nil {
			zerolog.Ctx(ctx).Warn().Err(err).Msg("the sidecar's autovacuum keeps its pace")
		}
	}
}
