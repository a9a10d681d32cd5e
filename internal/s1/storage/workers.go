package storage

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/rs/zerolog"

	"blindrank/internal/platform/sqlerr"
)

// Citus commits in two phases: on the coordinator, which decides, and then on the workers. A
// worker that is lost between them keeps a prepared transaction, with its locks. Citus
// finishes those once a minute, and this file has it do so as soon as they may matter.

const workerHint = "Check that all of storage's workers are running, then try again."

// linkSources are the files of Citus that talk to workers.
var linkSources = []string{"adaptive_executor.c", "connection_management.c", "multi_copy.c", "remote_commands.c", "remote_transaction.c", "transaction_recovery.c"}

// lostWorker reports whether an error or a warning is Citus's, about a worker that is or has been
// away. Many have no code of their own. A shard is undefined if its creation is unfinished.
func lostWorker(e *pgconn.PgError) bool {
	const ioError = "58030"
	vague := []string{sqlerr.InternalError, sqlerr.Warning, sqlerr.UndefinedTable, ioError}
	return slices.Contains(linkSources, e.File) && (slices.Contains(vague, e.Code) || strings.HasPrefix(e.Code, "08") || strings.HasPrefix(e.Code, "57P"))
}

// watchWorkers has every connection report to a channel when it hears of a lost worker.
func watchWorkers(config *pgconn.Config) <-chan struct{} {
	lost := make(chan struct{}, 1)
	hear := func(e *pgconn.PgError) {
		if lostWorker(e) {
			select {
			case lost <- struct{}{}:
			default:
			}
		}
	}
	config.OnNotice = func(_ *pgconn.PgConn, n *pgconn.Notice) { hear((*pgconn.PgError)(n)) }
	staysOpen := config.OnPgError
	config.OnPgError = func(conn *pgconn.PgConn, e *pgconn.PgError) bool {
		hear(e)
		return staysOpen(conn, e)
	}
	return lost
}

// mend finishes commits after each loss of a worker, until ctx ends. While the worker is away
// the attempt warns of that, and so leads to another.
func (s *Store) mend(ctx context.Context, lost <-chan struct{}) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-lost:
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(500 * time.Millisecond):
		}
		if err := new(unfinished).finish(ctx, s.Session()); err != nil && ctx.Err() == nil {
			zerolog.Ctx(ctx).Warn().Err(err).Msg("storage's unfinished commits are left to Citus")
		}
	}
}

// unfinished has the commits that the coordinator had made at the first call of finish, and
// that some worker has yet to make.
type unfinished struct {
	listed bool
	names  []string
}

func (u *unfinished) none() bool { return len(u.names) == 0 }

// finish has Citus finish those that it can, through a session that is in no transaction.
func (u *unfinished) finish(ctx context.Context, s *Session) error {
	if u.listed && u.none() {
		return nil
	}
	citus, err := s.hasCitus(ctx)
	if !citus {
		return err
	}
	// For a role that may not ask, Citus does the same every citus.recover_2pc_interval.
	err = s.exec(ctx, `SELECT recover_prepared_transactions()`)
	if err != nil && !sqlerr.Is(err, sqlerr.InsufficientPrivilege) {
		return err
	}
	rows, _ := s.db().Query(ctx, `SELECT gid FROM pg_dist_transaction WHERE NOT $1 OR gid IN (SELECT unnest($2::text[]))`, u.listed, u.names)
	u.listed = true
	u.names, err = pgx.CollectRows(rows, pgx.RowTo[string])
	return err
}
