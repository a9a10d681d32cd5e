// Package storage keeps S1's ciphertext in PostgreSQL. docs/formats.md shows
// the tables.
package storage

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgconn/ctxwatch"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/rs/zerolog"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/platform/transport"
)

var settings = map[string]string{
	// Every read has an index, and a plan cached while a table was small must
	// stay good as it grows.
	"enable_seqscan": "off", "enable_bitmapscan": "off", "enable_hashjoin": "off", "enable_mergejoin": "off",
	"enable_sort": "off", "enable_memoize": "off",
	"plan_cache_mode": "force_generic_plan", "jit": "off",
	// An engine that has vanished must not keep its locks.
	"tcp_keepalives_idle": "10", "tcp_keepalives_interval": "5", "tcp_keepalives_count": "4",
	"tcp_user_timeout": silence, "client_connection_check_interval": "1s",
}

var silence = strconv.FormatInt(transport.Silence.Milliseconds(), 10)

// A Store is a storage database. It is safe for concurrent use.
type Store struct {
	pool        *pgxpool.Pool
	leaseConfig *pgx.ConnConfig
	// transactions has a value for each that is open. They never get every
	// connection, as one may need a second to commit.
	transactions chan struct{}
	citus        atomic.Bool // the server has loaded it
	stopMending  context.CancelFunc
}

// Open connects to the database at url, waiting for it if it is down, and sets
// it up if it is new.
func Open(ctx context.Context, url, deployment string, connections int) (*Store, error) {
	if connections < 2 {
		return nil, errors.New("storage needs at least 2 connections")
	}
	config, err := configure(url)
	if err != nil {
		return nil, err
	}
	config.MaxConns = int32(connections)
	s := &Store{leaseConfig: config.ConnConfig.Copy(), transactions: make(chan struct{}, connections-max(1, connections/8))}
	s.leaseConfig.RuntimeParams["idle_session_timeout"] = silence // a frozen engine or proxy loses the lock
	config.AfterConnect = s.prepare
	lost := watchWorkers(&config.ConnConfig.Config)
	lifetime := context.WithoutCancel(ctx)
	if s.pool, err = pgxpool.NewWithConfig(lifetime, config); err != nil {
		return nil, err
	}
	lifetime, s.stopMending = context.WithCancel(lifetime)
	go s.mend(lifetime, lost)
	for {
		err = pgx.BeginFunc(ctx, s.pool, func(tx pgx.Tx) error { return setUp(ctx, tx, deployment) })
		if err == nil {
			err = s.upgradeTables(ctx)
		}
		if err == nil {
			err = s.spreadOld(ctx)
		}
		if err == nil {
			return s, nil
		}
		if _, hopeless := errors.AsType[unusable](err); hopeless || Outage(err) == nil || ctx.Err() != nil {
			s.Close()
			return nil, fmt.Errorf("open storage: %w", err)
		}
		zerolog.Ctx(ctx).Warn().Err(err).Msg("waiting for storage")
		time.Sleep(time.Second)
	}
}

// Outage rewords an error that says that storage or a worker is unreachable, starting or
// stopping. It returns nil for any other.
func Outage(err error) *pgconn.PgError {
	switch e, answered := errors.AsType[*pgconn.PgError](err); {
	case answered && lostWorker(e):
		return sqlerr.New(sqlerr.ConnectionFailure, workerHint, "storage cannot reach one of its workers: %s", e.Message)
	case !answered || strings.HasPrefix(e.Code, "57P"):
		return sqlerr.New(sqlerr.ConnectionFailure, "Check that the storage PostgreSQL is running, then try again.", "the engine cannot reach storage: %v", err)
	}
	return nil
}

func configure(url string) (*pgxpool.Config, error) {
	config, err := pgxpool.ParseConfig(url)
	if err != nil {
		return nil, errors.New("the storage URL is not a PostgreSQL connection string") // err may quote a password
	}
	config.MaxConnIdleTime = time.Minute
	// Storage cannot restart in less time, so clients never meet a stale connection.
	config.ShouldPing = func(_ context.Context, p pgxpool.ShouldPingParams) bool { return p.IdleDuration > 20*time.Millisecond }
	maps.Copy(config.ConnConfig.RuntimeParams, settings)
	// A cancelled statement must leave its transaction's savepoints usable.
	config.ConnConfig.BuildContextWatcherHandler = func(conn *pgconn.PgConn) ctxwatch.Handler {
		return &pgconn.CancelRequestContextWatcherHandler{Conn: conn, DeadlineDelay: time.Second}
	}
	config.ConnConfig.DialFunc = func(ctx context.Context, network, address string) (net.Conn, error) {
		conn, err := transport.Dial(ctx, network, address)
		return transport.Eager(conn), err
	}
	return config, nil
}

// prepare gives a new connection the settings that depend on the server's.
func (s *Store) prepare(ctx context.Context, conn *pgx.Conn) error {
	// An acknowledged commit must be on disk. Any stricter setting stays.
	_, err := conn.Exec(ctx, `SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'`)
	if err != nil {
		return err
	}
	set, err := conn.Exec(ctx, citusSettings)
	if err == nil {
		s.citus.Store(set.RowsAffected() > 0)
	}
	return err
}

// Ping checks that the database answers.
func (s *Store) Ping(ctx context.Context) error { return s.pool.Ping(ctx) }

// Close waits for all sessions to close, and disconnects.
func (s *Store) Close() {
	s.stopMending()
	s.pool.Close()
}
