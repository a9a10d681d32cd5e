package storage

import (
	"bytes"
	"context"
	"encoding/binary"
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

// Past this many rows COPY is quicker than INSERT, though it takes a round trip of its own.
const minCopyRows = 256

// A batch is statements that take one round trip.
type batch struct{ pgx.Batch }

func (s *Session) send(ctx context.Context, b *batch) error {
	return duplicate(s.db().SendBatch(ctx, &b.Batch).Close())
}

var uuidPattern = regexp.MustCompile(`[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}`)

// duplicate tells the proxy which tag a unique violation is about.
func duplicate(err error) error {
	e, ok := errors.AsType[*pgconn.PgError](err)
	if !ok || e.Code != sqlerr.UniqueViolation {
		return err
	}
	failure := &enginewire.Failure{State: e.Code, Message: "duplicate key value violates a unique constraint"}
	tag, _ := hex.DecodeString(strings.ReplaceAll(uuidPattern.FindString(e.Detail), "-", ""))
	copy(failure.Duplicate[:], tag)
	return failure
}

func (b *batch) addRun(h *enginewire.Header, pages []enginewire.Record, handles []byte) {
	ids, cells := make([]uuid, len(pages)), make([][]byte, len(pages))
	for i, p := range pages {
		ids[i], cells[i] = p.ID, p.Data
	}
	b.Queue(`INSERT INTO `+pagesOf(h.Table)+` (run, column_id, cells) SELECT $1, * FROM unnest($2::uuid[], $3::bytea[])`, uuid(h.Run.ID), ids, cells)
	b.Queue(`INSERT INTO blindrank.runs (table_id, id, size, sealed, handles) VALUES ($1, $2, $3, $4, $5)`,
		uuid(h.Table), uuid(h.Run.ID), h.Run.Rows, h.Sealed, handles)
}

// Append stores a run.
func (s *Session) Append(ctx context.Context, run *enginewire.Run) error {
	id := uuid(run.Run.ID)
	var b batch
	for _, t := range run.Tags {
		var fresh, moved []int32
		for i := range t.Tags {
			if len(moved) < len(t.Moved) && t.Moved[len(moved)] == i {
				moved = append(moved, int32(i))
			} else {
				fresh = append(fresh, int32(i))
			}
		}
		tags := func(positions []int32) (out []uuid) {
			// In index order the work is quicker, and two runs cannot deadlock.
			slices.SortFunc(positions, func(a, b int32) int { return bytes.Compare(t.Tags[a][:], t.Tags[b][:]) })
			for _, i := range positions {
				out = append(out, t.Tags[i])
			}
			return out
		}
		if len(fresh) > 0 {
			b.Queue(`INSERT INTO `+tagsOf(t.Key)+` (run, tag, position) SELECT $1, * FROM unnest($2::uuid[], $3::integer[])`, id, tags(fresh), fresh)
		}
		if len(moved) > 0 {
			b.Queue(`UPDATE `+tagsOf(t.Key)+` t SET run = $1, position = m.position
				FROM unnest($2::uuid[], $3::integer[]) AS m (tag, position) WHERE t.tag = m.tag`, id, tags(moved), moved)
		}
	}
	if len(run.Rows) < minCopyRows || s.tx == nil {
		b.Queue(`INSERT INTO `+rowsOf(run.Table)+` (run, position, sealed) SELECT $1, n - 1, sealed FROM unnest($2::bytea[]) WITH ORDINALITY AS r (sealed, n)`, id, run.Rows)
	} else if err := s.copyRows(ctx, run); err != nil {
		return err
	}
	b.addRun(&run.Header, run.Pages, nil)
	return s.send(ctx, &b)
}

// copyRows sends a run's rows in COPY's binary format.
func (s *Session) copyRows(ctx context.Context, run *enginewire.Run) error {
	const perRow = 2 + 4 + len(token.ID{}) + 4 + 4 + 4
	data := append(make([]byte, 0, len(run.Rows)*(perRow+len(run.Rows[0]))+32), "PGCOPY\n\xff\r\n\x00\x00\x00\x00\x00\x00\x00\x00\x00"...)
	// Ascending keys in the middle of a B-tree leave its pages half empty. So five
	// rows in nine go first, and the others fill those pages to nine tenths.
	for pass := range 2 {
		for position, sealed := range run.Rows {
			if position%9%2 == pass {
				data = append(append(data, 0, 3, 0, 0, 0, 16), run.Run.ID[:]...)
				data = binary.BigEndian.AppendUint32(append(data, 0, 0, 0, 4), uint32(position))
				data = append(binary.BigEndian.AppendUint32(data, uint32(len(sealed))), sealed...)
			}
		}
	}
	_, err := s.tx.Conn().PgConn().CopyFrom(ctx, bytes.NewReader(append(data, 0xff, 0xff)),
		`COPY `+rowsOf(run.Table)+` (run, position, sealed) FROM STDIN (FORMAT binary)`)
	return err
}

// matching selects the live rows with some handles, in an order that every writer shares.
func matching(table token.ID) string {
	return `SELECT run, position FROM ` + rowsOf(table) + `
		WHERE (run, position) IN (SELECT * FROM unnest($1::uuid[], $2::integer[])) AND NOT dead ORDER BY run, position`
}

// Delete marks rows as dead, and removes tags.
func (s *Session) Delete(ctx context.Context, d *enginewire.Delete) error {
	runs, positions := columnsOf(d.Handles)
	var b batch
	b.Queue(`UPDATE `+rowsOf(d.Table)+` SET dead = true WHERE (run, position) IN (`+matching(d.Table)+` FOR NO KEY UPDATE)`,
		runs, positions).Exec(func(tag pgconn.CommandTag) error {
		if int(tag.RowsAffected()) != len(d.Handles) {
			return sqlerr.Concurrent()
		}
		return nil
	})
	// The tags wait for that check: they may be another row's by now.
	if err := s.send(ctx, &b); err != nil {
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
