package storage

import (
	"bytes"
	"context"
	"encoding/hex"
	"errors"
	"regexp"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/token"
)

var uuidPattern = regexp.MustCompile(`[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}`)

// duplicate tells the proxy which tag a unique violation is about.
func duplicate(err error) error {
	e, ok := errors.AsType[*pgconn.PgError](err)
	if !ok || e.Code != sqlerr.UniqueViolation {
		return err
	}
	failure := &enginewire.Failure{State: e.Code, Message: "duplicate key value violates a unique constraint"}
	tag, _ := hex.DecodeString(strings.ReplaceAll(uuidPattern.FindString(e.Detail), "-", ""))
	if len(tag) == len(token.ID{}) {
		failure.Duplicates = enginewire.IDs{token.ID(tag)}
	}
	return failure
}

func (b *batch) addRun(h *enginewire.Header, pages []enginewire.Record, handles []byte) {
	ids, cells := make([]uuid, len(pages)), make([][]byte, len(pages))
	for i, p := range pages {
		ids[i], cells[i] = p.ID, p.Data
	}
	b.addPages(h.Table, slices.Repeat([]uuid{h.Run.ID}, len(pages)), ids, cells)
	b.Queue(`INSERT INTO blindrank.runs (table_id, id, size, sealed, handles) VALUES ($1, $2, $3, $4, $5)`,
		uuid(h.Table), uuid(h.Run.ID), h.Run.Rows, h.Sealed, handles)
}

// Append stores a run.
func (s *Session) Append(ctx context.Context, run *enginewire.Run) error {
	contested := 0 // keys that may be violated
	for _, t := range run.Tags {
		if len(t.Moved) < len(t.Tags) {
			contested++
		}
	}
	probes := contested > 1 && s.InTransaction()

	b := s.newBatch()
	if probes {
		b.Queue(`SAVEPOINT tags`)
	}
	for _, t := range run.Tags {
		b.addTags(run.Run.ID, t)
	}
	if probes {
		b.Queue(`RELEASE tags`)
	}
	var rows packer
	for position, sealed := range run.Rows {
		rows.add(enginewire.Handle{Run: run.Run.ID, Position: position}, sealed)
	}
	b.addBlocks(run.Table, rows.blocks)
	b.addRun(&run.Header, run.Pages, nil)
	err := s.send(ctx, b)
	if failure, ok := errors.AsType[*enginewire.Failure](err); ok && probes {
		return s.findDuplicates(ctx, run, failure)
	}
	return err
}

// findDuplicates tries each key of a run that has violated one, and adds the others that
// it violates to the failure. Only the proxy knows which of them to report.
func (s *Session) findDuplicates(ctx context.Context, run *enginewire.Run, failure *enginewire.Failure) error {
	for _, t := range run.Tags {
		if err := s.exec(ctx, `ROLLBACK TO tags`); err != nil {
			return err
		}
		var b batch
		b.addTags(run.Run.ID, t)
		err := s.send(ctx, &b)
		if another, ok := errors.AsType[*enginewire.Failure](err); ok {
			failure.Duplicates = append(failure.Duplicates, another.Duplicates...)
		} else if err != nil {
			return err
		}
	}
	if err := s.exec(ctx, `ROLLBACK TO tags; RELEASE tags`); err != nil {
		return err
	}
	return failure
}

// addTags inserts a run's new tags of one key, and points those that have moved at it.
func (b *batch) addTags(run token.ID, t enginewire.Tags) {
	var fresh, moved []placedTag
	for i, tag := range t.Tags {
		if len(moved) < len(t.Moved) && t.Moved[len(moved)] == i {
			moved = append(moved, placedTag{tag, int32(i)})
		} else {
			fresh = append(fresh, placedTag{tag, int32(i)})
		}
	}
	if len(fresh) > 0 {
		tags, positions := inIndexOrder(fresh)
		b.Queue(`INSERT INTO `+tagsOf(t.Key)+` (run, tag, position) SELECT $1, unnest($2::uuid[]), unnest($3::integer[])`, uuid(run), tags, positions)
	}
	if len(moved) > 0 {
		tags, positions := inIndexOrder(moved)
		b.Queue(`UPDATE `+tagsOf(t.Key)+` t SET run = $1, position = m.position
			FROM unnest($2::uuid[], $3::integer[]) AS m (tag, position) WHERE t.tag = m.tag`, uuid(run), tags, positions)
	}
}

type placedTag struct {
	tag      uuid
	position int32
}

// inIndexOrder sorts tags, so that the work is quicker and two runs cannot deadlock.
func inIndexOrder(placed []placedTag) (tags []uuid, positions []int32) {
	slices.SortFunc(placed, func(a, b placedTag) int { return bytes.Compare(a.tag[:], b.tag[:]) })
	tags, positions = make([]uuid, len(placed)), make([]int32, len(placed))
	for i, p := range placed {
		tags[i], positions[i] = p.tag, p.position
	}
	return tags, positions
}

// Delete notes rows as dead, and removes tags.
func (s *Session) Delete(ctx context.Context, d *enginewire.Delete) error {
	runs, positions := columnsOf(d.Handles)
	var b batch
	// Of two transactions that insert one handle, the second waits and then inserts
	// nothing. Every writer goes in one order, so they cannot deadlock.
	b.Queue(`INSERT INTO `+deadOf(d.Table)+` SELECT * FROM unnest($1::uuid[], $2::integer[]) ORDER BY 1, 2 ON CONFLICT DO NOTHING`,
		runs, positions).Exec(affects(len(d.Handles)))
	// A row that has been purged has no entry left to conflict with, so it must still be there.
	late := false
	from, arguments := spansAndBlocks(d.Table, singly(d.Handles))
	b.Queue(`SELECT count(*)`+from+`WHERE length(`+firstRow+`) > 0`, arguments...).QueryRow(func(row pgx.Row) error {
		var present int
		if err := row.Scan(&present); err != nil || present == len(d.Handles) {
			return err
		}
		late = s.store.citus.Load() // a worker may not have it yet
		if late {
			return nil
		}
		return sqlerr.Concurrent()
	})
	// The tags wait for those checks: they may be another row's by now.
	err := s.send(ctx, &b)
	if err == nil && late {
		err = s.Fetch(ctx, d.Table, d.Handles, func(enginewire.Row) error { return nil })
	}
	if errors.Is(err, errMissing) {
		return sqlerr.Concurrent()
	}
	if err != nil {
		return err
	}
	b = batch{}
	for _, t := range d.Tags {
		if len(t.Tags) > 0 {
			b.Queue(`DELETE FROM `+tagsOf(t.Key)+` WHERE tag = ANY ($1)`, uuids(t.Tags))
		}
	}
	if b.Len() == 0 {
		return nil
	}
	return s.send(ctx, &b)
}
