// Package sidecar runs and talks to the proxy's private PostgreSQL.
//
// The sidecar holds an empty shadow of each encrypted table. It answers catalog
// queries, type-checks statements, applies defaults and checks, and runs each
// statement over the rows that the proxy hands it. It holds nothing that lasts:
// the proxy builds it afresh at every start, from the sealed catalog.
package sidecar

import (
	"context"
	"crypto/rand"
	_ "embed"
	"fmt"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"blindrank/internal/platform/pgserver"
	"blindrank/internal/platform/process"
)

const (
	// Owner is the role, and the database, that a new deployment has.
	Owner = "blindrank"
	// Superuser is the proxy's own role. No client may use it.
	Superuser = "blindrank_sidecar"

	homePattern = "blindrank-sidecar-*"
	memoryDir   = "/dev/shm"
	minMemory   = 1 << 30 // containers often have 64 MiB there
)

// Only the proxy can reach the socket, and it has authenticated its clients.
const access = "local all " + Superuser + " scram-sha-256\nlocal template1 all reject\nlocal all all trust\n"

var settings = []string{
	"listen_addresses=", "port=5432", "shared_buffers=64MB", "jit=off", "dynamic_shared_memory_type=mmap",
	// Nothing here has to survive a crash.
	"fsync=off", "synchronous_commit=off", "full_page_writes=off", "wal_level=minimal", "max_wal_senders=0",
	"max_wal_size=32MB", "min_wal_size=2MB", "restart_after_crash=off",
	// Rows that passed through a shadow are dead at once. Remove them soon.
	"autovacuum_naptime=2s", "autovacuum_vacuum_threshold=0", "autovacuum_vacuum_cost_delay=0",
	// A shadow has only some of the rows, so foreign keys are the proxy's to enforce.
	"session_replication_role=replica",
	// Errors quote statements and values.
	"log_min_messages=panic", "log_min_error_statement=panic", "log_checkpoints=off",
	"blindrank.fallback=on", "blindrank.method=auto", "blindrank.batch_depth=0", "blindrank.max_join_rows=2097152",
}

// A Server is a running sidecar.
type Server struct {
	*process.Process
	cluster  *pgserver.Cluster
	lock     *os.File
	password string
}

// DefaultDir returns a memory-backed directory, if there is a roomy one.
func DefaultDir() string {
	var stat syscall.Statfs_t
	if syscall.Statfs(memoryDir, &stat) == nil && stat.Bavail*uint64(stat.Bsize) >= minMemory {
		return memoryDir
	}
	return os.TempDir()
}

// Start creates an empty sidecar in a new directory under parent, for that many clients.
func Start(ctx context.Context, parent string, clients int) (s *Server, err error) {
	Sweep(parent)
	home, err := os.MkdirTemp(parent, homePattern)
	if err == nil {
		home, err = filepath.Abs(home)
	}
	if err != nil {
		return nil, err
	}
	s = &Server{password: rand.Text()}
	if s.lock, err = process.Lock(home); err != nil {
		return nil, err
	}
	if err := s.start(ctx, home, clients); err != nil {
		s.Close()
		return nil, fmt.Errorf("start the sidecar: %w", err)
	}
	return s, nil
}

func (s *Server) start(ctx context.Context, home string, clients int) (err error) {
	if s.cluster, err = pgserver.Open(home); err != nil {
		return err
	}
	if err := s.cluster.Create(Superuser, s.password, "--no-sync", "--wal-segsize=1"); err != nil {
		return err
	}
	if err := s.cluster.WriteFile("data/pg_hba.conf", access); err != nil {
		return err
	}
	config, err := s.config(Superuser, "postgres", nil)
	if err != nil {
		return err
	}
	config.Password = s.password
	// Each client may need one of the proxy's own sessions too.
	s.Process, err = s.cluster.Start(ctx, os.Stderr, config,
		append([]string{"unix_socket_directories=" + s.cluster.ServerPath(""), fmt.Sprint("max_connections=", 2*clients+10)}, settings...)...)
	if err != nil {
		return err
	}
	for _, step := range [][]string{
		{"postgres", "CREATE ROLE blindrank_shadows IN ROLE pg_read_all_data, pg_write_all_data", helpers, "ALTER DATABASE template0 ALLOW_CONNECTIONS true"},
		{"template0", helpers},
		{"template1", helpers, "ALTER DATABASE template0 ALLOW_CONNECTIONS false",
			"CREATE ROLE " + Owner + " LOGIN CREATEDB CREATEROLE", "CREATE DATABASE " + Owner + " OWNER " + Owner},
	} {
		if err := s.administer(ctx, step[0], step[1:]); err != nil {
			return err
		}
	}
	return nil
}

func (s *Server) administer(ctx context.Context, database string, statements []string) error {
	conn, err := s.Admin(ctx, database)
	if err != nil {
		return err
	}
	defer conn.Close()
	for _, sql := range statements {
		if err := conn.Exec(ctx, sql); err != nil {
			return err
		}
	}
	return nil
}

// Close stops the sidecar and deletes it.
func (s *Server) Close() {
	if s.Process != nil {
		s.Stop()
	}
	if s.cluster != nil {
		s.cluster.Close()
	}
	_ = os.RemoveAll(s.lock.Name()) // Sweep tries again
	_ = s.lock.Close()
}

// Sweep deletes the sidecars that killed proxies left under parent.
func Sweep(parent string) {
	homes, _ := filepath.Glob(filepath.Join(parent, homePattern))
	for _, home := range homes {
		// An empty new one may be about to be locked.
		entries, _ := os.ReadDir(home)
		if info, err := os.Lstat(home); err != nil || !info.IsDir() || len(entries) == 0 && time.Since(info.ModTime()) < time.Minute {
			continue
		}
		if lock, err := process.Lock(home); err == nil {
			_ = os.RemoveAll(home)
			_ = lock.Close()
		}
	}
}

func (s *Server) config(user, database string, params map[string]string) (*pgconn.Config, error) {
	config, err := pgconn.ParseConfig("host=/ port=5432 sslmode=disable target_session_attrs=any passfile=/dev/null")
	if err != nil {
		return nil, err
	}
	config.Host, config.User, config.Database, config.Password = s.cluster.Path(""), user, database, ""
	config.RuntimeParams = params
	return config, nil
}

// Connect opens a client's session, with its start-up parameters.
func (s *Server) Connect(ctx context.Context, user, database string, params map[string]string) (*Conn, error) {
	config, err := s.config(user, database, params)
	if err != nil {
		return nil, err
	}
	return connect(ctx, config)
}

// Admin opens a superuser's session that no ALTER DATABASE or ALTER ROLE hampers.
func (s *Server) Admin(ctx context.Context, database string) (*Conn, error) {
	config, err := s.config(Superuser, database, map[string]string{
		"client_encoding": "UTF8", "standard_conforming_strings": "on", "default_transaction_read_only": "off",
		"statement_timeout": "0", "lock_timeout": "0", "idle_session_timeout": "0", "role": "none",
	})
	if err != nil {
		return nil, err
	}
	config.Password = s.password
	return connect(ctx, config)
}
