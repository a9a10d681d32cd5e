package write

import (
	"context"
	"errors"
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/fetch"
	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/shadow"
	"blindrank/internal/trusted/sidecar"
	"blindrank/internal/trusted/splice"
	"blindrank/internal/trusted/vault"
)

// maxAttempts bounds the restarts of a statement, each of which means that
// another transaction has got ahead.
const maxAttempts = 10_000

// These errors start a statement again, at any isolation level.
var (
	errTooFew = errors.New("too few of the rows fetched are free")
	// Two sessions may write the same keys into a shadow in different orders.
	errShadowDeadlock = errors.New("deadlock in a shadow")
)

var errKeyTaken = errors.New("another transaction has just added an upsert's key")

// A statement is one that meets stored rows.
type statement struct {
	*Writer
	bound *query.Bound
	out   Output
	run   splice.Runner
	skips map[int]int // by relation: how many rows SKIP LOCKED has had to pass over

	// These are the current attempt's.
	read    *fetch.Read
	spliced *splice.Statement
	targets []*shadow.Shadow // one for each table that it changes
	lockers []*locker
	tag     string
}

func (s *statement) runUntilSettled(ctx context.Context) (err error) {
	for range maxAttempts {
		if s.bound.Writes() {
			err = s.attemptWrite(ctx)
		} else {
			err = s.attempt(ctx)
		}
		if err == nil {
			s.out.Release()
			return s.out.Err()
		}
		again := errors.Is(err, errTooFew) || errors.Is(err, errShadowDeadlock) ||
			sqlerr.Is(err, sqlerr.SerializationFailure) && !s.tx.KeepsSnapshot
		if !again || s.tx.Conn.Status != sidecar.Active {
			break
		}
		s.freeScratch()
	}
	return err
}

// attemptWrite is attempt, with what it stores undone if it fails.
func (s *statement) attemptWrite(ctx context.Context) error {
	point := Savepoint{s.tx.StatementSavepoint(), s.Keys.Deferral}
	defer s.Release(point)
	err := s.attempt(ctx)
	if errors.Is(err, errKeyTaken) {
		s.RollbackTo(ctx, point) // with its claim on a key that is now another row's
		return sqlerr.Concurrent()
	}
	if err != nil {
		// The locks stay, so that the next attempt does not lose the same rows again.
		s.Keys.Deferral = point.deferral
		s.tx.UndoWrites(ctx, point.tx)
	}
	return err
}

func (s *statement) attempt(ctx context.Context) error {
	defer s.tx.Look()()
	if err := s.fetch(ctx); err != nil {
		return err
	}
	if err := s.lockEarly(ctx); err != nil {
		return err
	}
	for _, pick := range s.read.Picks {
		if err := s.runPick(ctx, pick); err != nil {
			return err
		}
	}
	for settled := false; !settled; {
		complete, err := s.runUpserting(ctx)
		if err != nil {
			return err
		}
		if !complete {
			continue
		}
		if settled, err = s.lock(ctx, s.lockers...); err != nil {
			return err
		}
	}
	for _, sh := range s.targets {
		if err := s.store(ctx, sh); err != nil {
			return err
		}
	}
	if err := s.Keys.Enforce(ctx, s.targets); err != nil {
		return err
	}
	return s.spliced.DropSpools(ctx)
}

func (s *statement) store(ctx context.Context, sh *shadow.Shadow) error {
	err := sh.Store(ctx, s.tx)
	if !slices.Contains(s.upserts(), sh) {
		return err
	}
	if err == nil {
		err = s.tx.Vault.Settle(ctx)
	}
	if duplicate, ok := errors.AsType[*vault.DuplicateError](err); ok && duplicate.Table == sh.Table {
		return errKeyTaken
	}
	return err
}

// fetch plans the statement, and gets the rows for its shadows.
func (s *statement) fetch(ctx context.Context) (err error) {
	if s.read, err = fetch.Plan(ctx, s.tx, s.bound); err != nil {
		return err
	}
	for relation, rows := range s.skips {
		s.read.ExpectSkips(relation, rows)
	}
	s.targets, s.lockers = nil, nil
	for i, relation := range s.bound.Relations {
		if relation.Written {
			sh := s.target(s.bound.Tables[i])
			sh.Inserts = sh.Inserts || !onlyUpdatesOrDeletes(s.bound.Tree)
		}
	}
	s.spliced, err = splice.Build(ctx, s.tx, s.read, func(i int, rows vault.Stream) (string, error) {
		if s.bound.Relations[i].Written {
			return "", s.target(s.bound.Tables[i]).Add(rows)
		}
		l := newLocker(s.tx, s.bound, i)
		s.lockers = append(s.lockers, l)
		return l.SQL(), l.Add(rows)
	})
	return err
}

func onlyUpdatesOrDeletes(tree *pg.Node) bool {
	update, deletion := tree.GetUpdateStmt(), tree.GetDeleteStmt()
	return update != nil && update.WithClause == nil || deletion != nil && deletion.WithClause == nil
}

// target returns the statement's shadow of a table that it changes.
func (s *statement) target(t *schema.Table) *shadow.Shadow {
	for _, sh := range s.targets {
		if sh.Table == t {
			return sh
		}
	}
	sh := shadow.New(&s.tx.Scratch, t)
	s.targets = append(s.targets, sh)
	return sh
}

// shadows lists all that the statement's text names.
func (s *statement) shadows() []*shadow.Shadow {
	all := slices.Clone(s.targets)
	for _, l := range s.lockers {
		all = append(all, l.Shadow)
	}
	return all
}

// runOnShadows runs the statement once.
func (s *statement) runOnShadows(ctx context.Context) error {
	s.out.Hold()
	err := shadow.Run(ctx, s.tx, s.shadows(), func() (err error) {
		s.tag, err = s.run(s.spliced)
		return sqlerr.Unlocate(err)
	})
	// A deadlock over an advisory lock is the user's own, and would only come again.
	if sqlerr.Is(err, sqlerr.DeadlockDetected) && !strings.Contains(sqlerr.From(err).Detail, "advisory") {
		return errors.Join(err, errShadowDeadlock)
	}
	return err
}
