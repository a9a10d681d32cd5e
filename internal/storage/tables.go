package storage

import (
	"bytes"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"blindrank/internal/s1"
	"blindrank/internal/sqlerr"
	"blindrank/internal/token"
)

// uuid is the form in which pgx takes an ID without reflection.
type uuid = [16]byte

// relation names one of the tables that an ID owns. Only hex digits vary.
func relation(kind string, id token.ID) pgx.Identifier {
	return pgx.Identifier{"blindrank", kind + "_" + id.String()}
}

func rowsOf(table token.ID) string  { return relation("rows", table).Sanitize() }
func pagesOf(table token.ID) string { return relation("pages", table).Sanitize() }
func tagsOf(key token.ID) string    { return relation("tags", key).Sanitize() }

// CreateTable makes room for a table.
func (s *Session) CreateTable(ctx context.Context, t *s1.Table) error {
	// Ciphertext does not compress, so EXTERNAL saves the attempt.
	err := s.exec(ctx, fmt.Sprintf(`
		CREATE TABLE %[1]s (run uuid, position integer, sealed bytea NOT NULL, PRIMARY KEY (run, position));
		CREATE TABLE %[2]s (column_id uuid, run uuid, cells bytea NOT NULL, PRIMARY KEY (column_id, run));
		ALTER TABLE %[1]s ALTER sealed SET STORAGE EXTERNAL;
		ALTER TABLE %[2]s ALTER cells SET STORAGE EXTERNAL`, rowsOf(t.ID), pagesOf(t.ID)))
	for _, key := range t.UniqueKeys {
		if err == nil {
			err = s.exec(ctx, `CREATE TABLE `+tagsOf(key)+` (tag uuid PRIMARY KEY, run uuid NOT NULL, position integer NOT NULL)`)
		}
		if err == nil {
			err = s.exec(ctx, `INSERT INTO blindrank.unique_keys VALUES ($1, $2)`, uuid(t.ID), uuid(key))
		}
	}
	return err
}

// relations lists all that holds a table's data.
func (s *Session) relations(ctx context.Context, table token.ID) (string, error) {
	rows, _ := s.db().Query(ctx, `SELECT id FROM blindrank.unique_keys WHERE table_id = $1`, uuid(table))
	keys, err := pgx.CollectRows(rows, pgx.RowTo[uuid])
	names := []string{rowsOf(table), pagesOf(table)}
	for _, key := range keys {
		names = append(names, tagsOf(key))
	}
	return strings.Join(names, ", "), err
}

// DropTable deletes a table and its indexes, if it is there.
func (s *Session) DropTable(ctx context.Context, table *token.ID) error {
	names, err := s.relations(ctx, *table)
	if err == nil {
		err = s.exec(ctx, `DROP TABLE IF EXISTS `+names)
	}
	if err == nil {
		err = s.dropIndexes(ctx, "table_id", *table)
	}
	if err == nil {
		err = s.exec(ctx, `WITH keys AS (DELETE FROM blindrank.unique_keys WHERE table_id = $1)
			DELETE FROM blindrank.runs WHERE table_id = $1`, uuid(*table))
	}
	return err
}

// Vacuum vacuums and analyzes a table's storage.
func (s *Session) Vacuum(ctx context.Context, table *token.ID) error {
	names, err := s.relations(ctx, *table)
	if err != nil {
		return err
	}
	return s.exec(ctx, `VACUUM (ANALYZE) `+names)
}

// Append stores a run.
func (s *Session) Append(ctx context.Context, run *s1.Run) error {
	id := uuid(run.Run.ID)
	for _, tags := range run.Tags {
		if err := s.appendTags(ctx, id, tags); err != nil {
			return err
		}
	}
	_, err := s.db().CopyFrom(ctx, relation("rows", run.Table), []string{"run", "position", "sealed"},
		pgx.CopyFromSlice(len(run.Rows), func(i int) ([]any, error) { return []any{id, int32(i), run.Rows[i]}, nil }))
	if err != nil {
		return err
	}
	_, err = s.db().CopyFrom(ctx, relation("pages", run.Table), []string{"column_id", "run", "cells"},
		pgx.CopyFromSlice(len(run.Pages), func(i int) ([]any, error) {
			return []any{uuid(run.Pages[i].ID), id, run.Pages[i].Data}, nil
		}))
	if err != nil {
		return err
	}
	return s.exec(ctx, `INSERT INTO blindrank.runs (table_id, id, size, sealed) VALUES ($1, $2, $3, $4)`,
		uuid(run.Table), id, run.Run.Rows, run.Sealed)
}

var uuidPattern = regexp.MustCompile(`[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}`)

func (s *Session) appendTags(ctx context.Context, run uuid, t s1.Tags) error {
	// In index order the inserts are quicker, and two runs cannot deadlock.
	order := make([]int32, len(t.Tags))
	for i := range order {
		order[i] = int32(i)
	}
	slices.SortFunc(order, func(a, b int32) int { return bytes.Compare(t.Tags[a][:], t.Tags[b][:]) })
	_, err := s.db().CopyFrom(ctx, relation("tags", t.Key), []string{"tag", "run", "position"},
		pgx.CopyFromSlice(len(order), func(i int) ([]any, error) { return []any{uuid(t.Tags[order[i]]), run, order[i]}, nil }))

	if e, ok := errors.AsType[*pgconn.PgError](err); ok && e.Code == sqlerr.UniqueViolation {
		failure := &s1.Failure{State: e.Code, Message: "duplicate key value violates a unique constraint"}
		tag, _ := hex.DecodeString(strings.ReplaceAll(uuidPattern.FindString(e.Detail), "-", ""))
		copy(failure.Duplicate[:], tag)
		return failure
	}
	return err
}
