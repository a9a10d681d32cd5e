package storage

import (
	"context"
	"encoding/binary"
	"errors"
	"slices"
	"time"

	"blindrank/internal/platform/sqlerr"
)

// The bulk is the tables of rows and of pages, which Citus spreads by run. One set of
// statements serves it and plain PostgreSQL, so they keep to what it can send to its workers:
//
//   - None names both the bulk and another table. LookUp has the one exception.
//   - A list of what is wanted is joined by run, to a subquery that is grouped or distinct by
//     run. That also keeps PostgreSQL from choosing any plan but a look-up for each item.
//   - Workers answer in any order, so each item has a number to sort by.

var (
	errMissing   = sqlerr.New(sqlerr.DataCorrupted, "Restore storage from a backup.", "a stored row or page is missing")
	errCutShort  = sqlerr.New(sqlerr.DataCorrupted, errMissing.Hint, "a stored page or list of rows is cut short")
	errUnsettled = sqlerr.New(sqlerr.ConnectionFailure, workerHint, "a worker of storage has yet to finish a commit")
)

// amongFew lets Citus ask only the shards that have some runs. $1 is what fewRuns returns.
const amongFew = `($1::uuid[] IS NULL OR run = ANY ($1))`

// fewRuns returns the distinct runs, or nil if they are too many to be worth testing.
func fewRuns(runs []uuid) (distinct []uuid) {
	const most = 16
	for _, run := range runs {
		if slices.Contains(distinct, run) {
			continue
		}
		if len(distinct) == most {
			return nil
		}
		distinct = append(distinct, run)
	}
	return distinct
}

// asIndex reads an item's number, which counts from 1.
func asIndex(number []byte) int { return int(binary.BigEndian.Uint64(number)) - 1 }

// settlePatience is how long a read waits for workers to finish their commits.
const settlePatience = 10 * time.Second

// readBulk calls read until it no longer fails with errMissing. Each call must go on from
// where the last one stopped, through the session that it is given, and count what is left.
//
// Citus has no snapshot across nodes. A commit shows on the coordinator first, so a run may be
// listed a moment before its workers have it, or for as long as one of them is down. The bulk
// never changes, so any later look at it gives what the coordinator's snapshot meant. A
// transaction's own snapshot on a worker may stay too old, so that look is also taken from outside.
func (s *Session) readBulk(ctx context.Context, read func(from *Session) (left int, err error)) error {
	left, err := read(s)
	var commits unfinished
	for deadline, pause := time.Now().Add(settlePatience), time.Millisecond; errors.Is(err, errMissing); {
		if err := commits.finish(ctx, s.Aside()); err != nil {
			return err
		}
		before := left
		left, err = read(s)
		if errors.Is(err, errMissing) && s.InTransaction() {
			left, err = read(s.Aside())
		}
		switch {
		case !errors.Is(err, errMissing):
		case left < before:
			deadline, pause = time.Now().Add(settlePatience), time.Millisecond
		case commits.none():
			return err
		case time.Now().After(deadline):
			return errUnsettled
		default:
			time.Sleep(pause)
			pause = min(2*pause, 200*time.Millisecond)
		}
	}
	return err
}
