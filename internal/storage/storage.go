// Package storage keeps S1's ciphertext in PostgreSQL. docs/formats.md shows
// the tables.
package storage

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strconv"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgconn/ctxwatch"
	"github.com/jackc/pgx/v5/pgxpool"

	"blindrank/internal/s1"
	"blindrank/internal/sqlerr"
	"blindrank/internal/transport"
)

const formatVersion = 1

// maxConnections leaves room under PostgreSQL's default limit of 100.
const maxConnections = 90

const createSchema = `
CREATE SCHEMA blindrank;
CREATE TABLE blindrank.format (version integer NOT NULL, deployment text NOT NULL);
CREATE TABLE blindrank.catalog (
	serial bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY, id uuid NOT NULL, sealed bytea NOT NULL);
CREATE TABLE blindrank.marks (id uuid PRIMARY KEY, sealed bytea NOT NULL);
CREATE TABLE blindrank.unique_keys (table_id uuid, id uuid, PRIMARY KEY (table_id, id));
CREATE TABLE blindrank.runs (
	table_id uuid, serial bigint GENERATED ALWAYS AS IDENTITY, id uuid NOT NULL,
	size integer NOT NULL, sealed bytea NOT NULL, handles bytea, blocks uuid[], retired boolean NOT NULL DEFAULT false,
	PRIMARY KEY (table_id, serial));
CREATE INDEX ON blindrank.runs (id);
ALTER TABLE blindrank.runs ALTER handles SET STORAGE EXTERNAL;`

// A Store is a storage database. It is safe for concurrent use.
type Store struct {
	pool *pgxpool.Pool
}

// Open connects to the database at url, and sets it up if it is new.
func Open(ctx context.Context, url, deployment string) (*Store, error) {
	config, err := pgxpool.ParseConfig(url)
	if err != nil {
		return nil, errors.New("the storage URL is not a PostgreSQL connection string") // err may quote a password
	}
	config.MaxConns = maxConnections
	config.MaxConnIdleTime = time.Minute
	// Storage cannot restart in less time, so clients never meet a stale connection.
	config.ShouldPing = func(_ context.Context, p pgxpool.ShouldPingParams) bool { return p.IdleDuration > 20*time.Millisecond }
	// Every read has an index, and a plan cached while a table was small must
	// stay good as it grows.
	config.ConnConfig.RuntimeParams["enable_seqscan"] = "off"
	config.ConnConfig.RuntimeParams["jit"] = "off"
	config.ConnConfig.RuntimeParams["plan_cache_mode"] = "force_generic_plan"
	config.ConnConfig.RuntimeParams["enable_hashjoin"] = "off"
	config.ConnConfig.RuntimeParams["enable_mergejoin"] = "off"
	// A cancelled statement must leave its transaction's savepoints usable.
	config.ConnConfig.BuildContextWatcherHandler = func(conn *pgconn.PgConn) ctxwatch.Handler {
		return &pgconn.CancelRequestContextWatcherHandler{Conn: conn, DeadlineDelay: time.Second}
	}
	dial := config.ConnConfig.DialFunc
	config.ConnConfig.DialFunc = func(ctx context.Context, network, address string) (net.Conn, error) {
		conn, err := dial(ctx, network, address)
		return transport.Eager(conn), err
	}
	pool, err := pgxpool.NewWithConfig(ctx, config)
	if err != nil {
		return nil, err
	}
	if err := pgx.BeginFunc(ctx, pool, func(tx pgx.Tx) error { return setUp(ctx, tx, deployment) }); err != nil {
		pool.Close()
		return nil, fmt.Errorf("open storage: %w", err)
	}
	return &Store{pool: pool}, nil
}

func setUp(ctx context.Context, tx pgx.Tx, deployment string) error {
	if _, err := tx.Exec(ctx, `SELECT pg_advisory_xact_lock(hashtext('blindrank'))`); err != nil {
		return err
	}
	var fresh bool
	if err := tx.QueryRow(ctx, `SELECT to_regclass('blindrank.format') IS NULL`).Scan(&fresh); err != nil {
		return err
	}
	if fresh {
		if _, err := tx.Exec(ctx, createSchema+createIndexTables); err != nil {
			return err
		}
		_, err := tx.Exec(ctx, `INSERT INTO blindrank.format VALUES ($1, $2)`, formatVersion, deployment)
		return err
	}
	var version int
	var owner string
	switch err := tx.QueryRow(ctx, `SELECT version, deployment FROM blindrank.format`).Scan(&version, &owner); {
	case err != nil:
		return err
	case version != formatVersion:
		return fmt.Errorf("it has format %d, and this release reads format %d: upgrade blindrank", version, formatVersion)
	case owner != deployment:
		return errors.New("it was written under other keys: use the key files that it was created with")
	}
	return nil
}

// Close waits for all sessions to close, and disconnects.
func (s *Store) Close() { s.pool.Close() }

// A Session is a series of requests, with at most one transaction at a time.
type Session struct {
	pool *pgxpool.Pool
	tx   *pgxpool.Conn
}

// Session starts a session, which must be closed.
func (s *Store) Session() *Session { return &Session{pool: s.pool} }

// Close abandons any open transaction.
func (s *Session) Close() {
	if s.tx != nil {
		s.tx.Release() // the pool closes a connection that is in a transaction
		s.tx = nil
	}
}

// database is what a pool and a connection have in common.
type database interface {
	Exec(ctx context.Context, sql string, args ...any) (pgconn.CommandTag, error)
	Query(ctx context.Context, sql string, args ...any) (pgx.Rows, error)
	SendBatch(ctx context.Context, b *pgx.Batch) pgx.BatchResults
	CopyFrom(ctx context.Context, table pgx.Identifier, columns []string, rows pgx.CopyFromSource) (int64, error)
}

func (s *Session) db() database {
	if s.tx != nil {
		return s.tx
	}
	return s.pool
}

func (s *Session) exec(ctx context.Context, sql string, args ...any) error {
	_, err := s.db().Exec(ctx, sql, args...)
	return err
}

// Step takes a step of the transaction.
func (s *Session) Step(ctx context.Context, t *s1.Transaction) (err error) {
	if begins := t.Step <= s1.BeginSerializable; begins != (s.tx == nil) {
		return sqlerr.New(sqlerr.ProtocolViolation, "", "transaction step %d is out of order", t.Step)
	} else if begins {
		if s.tx, err = s.pool.Acquire(ctx); err != nil {
			return err
		}
	}
	savepoint := " s" + strconv.Itoa(t.Depth)
	tag, err := s.tx.Exec(ctx, [...]string{
		s1.Begin:               "BEGIN ISOLATION LEVEL READ COMMITTED",
		s1.BeginRepeatableRead: "BEGIN ISOLATION LEVEL REPEATABLE READ",
		s1.BeginSerializable:   "BEGIN ISOLATION LEVEL SERIALIZABLE",
		s1.Commit:              "COMMIT",
		s1.Rollback:            "ROLLBACK",
		s1.Savepoint:           "SAVEPOINT" + savepoint,
		s1.RollbackTo:          "ROLLBACK TO" + savepoint,
		s1.Release:             "RELEASE" + savepoint,
	}[t.Step])
	if ends := t.Step == s1.Commit || t.Step == s1.Rollback; ends || err != nil && t.Step < s1.Commit {
		s.Close()
	}
	if err == nil && t.Step == s1.Commit && tag.String() != "COMMIT" {
		return sqlerr.New(sqlerr.InFailedTransaction, "Run the transaction again.", "the transaction had failed, and was rolled back")
	}
	return err
}
