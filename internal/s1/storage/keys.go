package storage

import (
	"context"
	"errors"
	"slices"

	"github.com/jackc/pgx/v5"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/token"
)

// LookUp visits the rows that have some tags.
func (s *Session) LookUp(ctx context.Context, k *enginewire.Keys, visit func(enginewire.Row) error) error {
	if s.store.citus.Load() {
		return s.lookUpApart(ctx, k, visit)
	}
	// Citus could not join these two tables, but apart they make a look-up a fifth slower.
	sql := `SELECT s.run, s.first, (SELECT ` + firstRow + ` FROM ` + blockAt(k.Table, "s.run", "s.first") + `)
		FROM (` + withTags(k.Key) + `) AS s (run, first)`
	visitRow := func(values [][]byte) error {
		if len(values[2]) == 0 {
			return errMissing
		}
		return visit(enginewire.Row{Handle: asHandle(values), Sealed: values[2]})
	}
	const few = 16 // are too quick to need cancelling
	if s.later.Len() > 0 && len(k.Tags.Tags) <= few {
		s.later.Queue(sql, uuids(k.Tags.Tags)).Query(func(rows pgx.Rows) error { return eachOf(rows, visitRow) })
		return s.Flush()
	}
	if err := s.Flush(); err != nil {
		return err
	}
	return s.each(ctx, visitRow, sql, uuids(k.Tags.Tags))
}

// withTags selects the handles of the rows that have the tags $1.
func withTags(key token.ID) string {
	return `SELECT run, position FROM ` + tagsOf(key) + ` WHERE tag = ANY ($1)`
}

// lookUpApart is LookUp in two statements.
func (s *Session) lookUpApart(ctx context.Context, k *enginewire.Keys, visit func(enginewire.Row) error) error {
	handles, err := s.tagged(ctx, k)
	for err == nil {
		visited := false
		err = s.Fetch(ctx, k.Table, handles, func(row enginewire.Row) error {
			visited = true
			return visit(row)
		})
		if !errors.Is(err, errMissing) {
			return err
		}
		// A look-up lists no runs, so nothing keeps its row from being replaced and purged meanwhile.
		before := handles
		handles, err = s.tagged(ctx, k)
		switch {
		case err != nil:
		case slices.Equal(handles, before):
			return errMissing
		case visited:
			return sqlerr.Concurrent()
		}
	}
	return err
}

// tagged returns the handles of the rows that have some tags.
func (s *Session) tagged(ctx context.Context, k *enginewire.Keys) (handles []enginewire.Handle, err error) {
	err = s.each(ctx, func(values [][]byte) error {
		handles = append(handles, asHandle(values))
		return nil
	}, withTags(k.Key), uuids(k.Tags.Tags))
	return handles, err
}

// FindKeys returns those of some tags that exist.
func (s *Session) FindKeys(ctx context.Context, k *enginewire.Keys) (found enginewire.IDs, err error) {
	collect := func(values [][]byte) error {
		found = append(found, token.ID(values[0]))
		return nil
	}
	if k.All {
		var after uuid // no tag is zero, but for a chance of 2⁻¹²⁸
		if len(k.Tags.Tags) > 0 {
			after = k.Tags.Tags[0]
		}
		err = s.each(ctx, collect, `SELECT tag FROM `+tagsOf(k.Key)+` WHERE tag > $1 ORDER BY tag LIMIT $2`, after, enginewire.KeysPage)
	} else {
		err = s.each(ctx, collect, `SELECT tag FROM `+tagsOf(k.Key)+` WHERE tag = ANY ($1)`, uuids(k.Tags.Tags))
	}
	return found, err
}
