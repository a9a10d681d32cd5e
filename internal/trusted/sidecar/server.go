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
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"blindrank/internal/platform/pgserver"
	"blindrank/internal/platform/process"
	"blindrank/internal/trusted/sidecar/recipes"
)

const (
	// Owner is the role, and the database, that a new deployment has.
	Owner = "blindrank"
	// Superuser is the proxy's own role. No client may use it.
	Superuser = "blindrank_sidecar"
	// CopyFiles ends a CREATE DATABASE. It is the quicker way here, where checkpoints sync nothing.
	CopyFiles = " STRATEGY file_copy"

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
	// Rows that passed through a shadow are dead at once. Remove them soon: see pace.
	"autovacuum_vacuum_threshold=0", "autovacuum_vacuum_scale_factor=0", "autovacuum_vacuum_cost_delay=0",
	// Errors quote statements and values.
	"log_min_messages=panic", "log_min_error_statement=panic", "log_checkpoints=off",
	"blindrank.fallback=on", "blindrank.method=auto", "blindrank.batch_depth=0", "blindrank.max_join_rows=2097152",
	"blindrank.fetch=private", "blindrank.lookup=direct", "blindrank.client_budget=32kB", "blindrank.progress=off",
}

// ErrStart marks the failure of a sidecar to start.
var ErrStart = errors.New("start the sidecar")

// A Server is a running sidecar.
type Server struct {
	*process.Process
	cluster  *pgserver.Cluster
	lock     *os.File
	password string
	key      string                 // lets the proxy call blindrank_privileged
	files    map[string]os.FileInfo // PostgreSQL's own, as they were at the start
	pace     pace

	Room Room
}

// DefaultDir returns a memory-backed directory, if there is a roomy one.
func DefaultDir() string {
	var stat syscall.Statfs_t
	if syscall.Statfs(memoryDir, &stat) == nil && stat.Bavail*uint64(stat.Bsize) >= minMemory {
		return memoryDir
	}
	return os.TempDir()
}

// Start creates a sidecar with the role and the database of a new deployment, in a new
// directory under parent, for that many clients.
func Start(ctx context.Context, parent string, clients int) (*Server, error) {
	s, err := StartEmpty(ctx, parent, clients, nil)
	if err != nil {
		return nil, err
	}
	err = s.administer(ctx, "postgres", "CREATE ROLE "+Owner+" LOGIN CREATEDB CREATEROLE", "CREATE DATABASE "+Owner+" OWNER "+Owner+CopyFiles)
	if err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

// StartEmpty is Start without the role and the database. Text search objects get the OIDs
// that blindrank_text_search once gave, so that stored values of regconfig keep their meaning.
func StartEmpty(ctx context.Context, parent string, clients int, textSearch map[string]uint32) (*Server, error) {
	return startWith(ctx, "", parent, clients, textSearch)
}

// TextSearchOf returns what blindrank_text_search gives under the programs in a directory.
func TextSearchOf(ctx context.Context, parent, programs string) (map[string]uint32, error) {
	s, err := startWith(ctx, programs, parent, 1, nil)
	if err != nil {
		return nil, err
	}
	defer s.Close()
	conn, err := s.Admin(ctx, "postgres")
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	return JSON[map[string]uint32](ctx, conn, `SELECT blindrank_text_search()`)
}

// startWith uses the programs in a directory, or given none the usual ones.
func startWith(ctx context.Context, programs, parent string, clients int, textSearch map[string]uint32) (*Server, error) {
	Sweep(parent)
	parent, err := filepath.Abs(parent)
	if err != nil {
		return nil, err
	}
	home, err := os.MkdirTemp(parent, homePattern)
	if err != nil {
		return nil, err
	}
	lock, err := process.Lock(home)
	if err != nil {
		return nil, err
	}
	s := &Server{lock: lock, password: rand.Text(), key: rand.Text(), pace: pace{round: longestRound}}
	err = s.start(ctx, programs, home, clients)
	if err == nil {
		err = s.install(ctx, textSearch)
	}
	if err != nil {
		s.Close()
		return nil, fmt.Errorf("%w: %w", ErrStart, err)
	}
	return s, nil
}

func (s *Server) start(ctx context.Context, programs, home string, clients int) (err error) {
	s.cluster, err = pgserver.Open(home)
	if err != nil {
		return err
	}
	if programs != "" {
		s.cluster.Use(programs)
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
		slices.Concat([]string{"unix_socket_directories=" + s.cluster.ServerPath(""), fmt.Sprint("max_connections=", 2*clients+10)}, settings, guardSettings)...)
	return err
}

// install gives the helper functions to the databases that are there, and so to all later ones.
func (s *Server) install(ctx context.Context, textSearch map[string]uint32) error {
	err := s.administer(ctx, "postgres", "CREATE ROLE blindrank_shadows IN ROLE pg_read_all_data, pg_write_all_data",
		"ALTER DATABASE template0 ALLOW_CONNECTIONS true")
	if err != nil {
		return err
	}
	for _, database := range []string{"postgres", "template0", "template1"} {
		if err := s.installIn(ctx, database, textSearch); err != nil {
			return err
		}
	}
	return s.administer(ctx, "postgres", "ALTER DATABASE template0 ALLOW_CONNECTIONS false")
}

func (s *Server) installIn(ctx context.Context, database string, textSearch map[string]uint32) error {
	conn, err := s.Admin(ctx, database)
	if err != nil {
		return err
	}
	defer conn.Close()
	if s.files == nil {
		if err := s.noteFiles(ctx, conn); err != nil {
			return err
		}
	}
	if err := conn.Exec(ctx, "SET check_function_bodies = off;"+helpers+recipes.SQL+s.lastHelpers()); err != nil {
		return err
	}
	if len(textSearch) == 0 {
		return nil
	}
	return s.Privileged(conn).Run(ctx, `SELECT NULL FROM blindrank_pin_text_search($1)`, textSearch, nil)
}

func (s *Server) administer(ctx context.Context, database string, statements ...string) error {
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
		info, err := os.Lstat(home)
		if err != nil || !info.IsDir() || len(entries) == 0 && time.Since(info.ModTime()) < time.Minute {
			continue
		}
		lock, err := process.Lock(home)
		if err == nil {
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

// connect reports any refusal by a sidecar that has died as a lost connection. A session
// that was starting then finds its files deleted, and says that its database does not exist.
func (s *Server) connect(ctx context.Context, config *pgconn.Config) (*Conn, error) {
	conn, err := connect(ctx, config)
	if err == nil || s.Process == nil {
		return conn, err
	}
	select {
	case <-s.Exited():
		return nil, lost(errors.New("it has stopped"))
	default:
		return nil, err
	}
}

// Connect opens a client's session, with its start-up parameters.
func (s *Server) Connect(ctx context.Context, user, database string, params map[string]string) (*Conn, error) {
	config, err := s.config(user, database, params)
	if err != nil {
		return nil, err
	}
	conn, err := s.connect(ctx, config)
	if err != nil {
		return nil, err
	}
	conn.used = &s.pace.used
	return conn, nil
}

// Admin opens a superuser's session that no ALTER DATABASE or ALTER ROLE hampers.
func (s *Server) Admin(ctx context.Context, database string) (*Conn, error) {
	config, err := s.config(Superuser, database, map[string]string{
		"client_encoding": "UTF8", "standard_conforming_strings": "on", "default_transaction_read_only": "off",
		"statement_timeout": "0", "lock_timeout": "0", "idle_session_timeout": "0", "role": "none",
		"default_transaction_isolation": "read committed", "idle_in_transaction_session_timeout": "0",
		"search_path": "pg_catalog, pg_temp",
	})
	if err != nil {
		return nil, err
	}
	config.Password = s.password
	return s.connect(ctx, config)
}
