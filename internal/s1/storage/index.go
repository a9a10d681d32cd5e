package storage

import (
	"context"
	"errors"

	"github.com/jackc/pgx/v5"

	"blindrank/internal/paper/sectopk"
	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/token"
)

// The paper's indexes share two tables, so that building or dropping one takes
// no lock that a reader would wait for. docs/paper.md shows the format.
const createIndexTables = `
CREATE TABLE blindrank.indexes (id uuid PRIMARY KEY, table_id uuid NOT NULL, build uuid NOT NULL, sealed bytea NOT NULL);
CREATE INDEX ON blindrank.indexes (table_id);
CREATE TABLE blindrank.index_blocks (
	build uuid, attribute uuid, nulls_first boolean, position integer, block bytea NOT NULL,
	PRIMARY KEY (build, attribute, nulls_first, position));
ALTER TABLE blindrank.index_blocks ALTER block SET STORAGE PLAIN;`

// PutChunk stores a part of an index's lists.
func (s *Session) PutChunk(ctx context.Context, c *enginewire.Chunk) error {
	_, err := s.db().CopyFrom(ctx, pgx.Identifier{"blindrank", "index_blocks"}, []string{"build", "attribute", "nulls_first", "position", "block"},
		pgx.CopyFromSlice(len(c.Blocks), func(i int) ([]any, error) {
			return []any{uuid(c.Build), uuid(c.Attribute), c.NullsFirst, int32(c.First + i), c.Blocks[i]}, nil
		}))
	return err
}

// PutIndex stores an index's description.
func (s *Session) PutIndex(ctx context.Context, index *enginewire.Index) error {
	return s.exec(ctx, `INSERT INTO blindrank.indexes VALUES ($1, $2, $3, $4)`,
		uuid(index.ID), uuid(index.Table), uuid(index.Build), index.Sealed)
}

// ReadIndex returns an index's description, with nothing sealed if there is none.
func (s *Session) ReadIndex(ctx context.Context, id token.ID) (enginewire.Index, error) {
	rows, _ := s.db().Query(ctx, `SELECT table_id, build, sealed FROM blindrank.indexes WHERE id = $1`, uuid(id))
	index, err := pgx.CollectOneRow(rows, func(row pgx.CollectableRow) (enginewire.Index, error) {
		index := enginewire.Index{ID: id}
		err := row.Scan((*uuid)(&index.Table), (*uuid)(&index.Build), &index.Sealed)
		return index, err
	})
	if errors.Is(err, pgx.ErrNoRows) {
		return enginewire.Index{}, nil
	}
	return index, err
}

// DropIndex deletes an index, if it is there.
func (s *Session) DropIndex(ctx context.Context, id *token.ID) error {
	return s.dropIndexes(ctx, "id", *id)
}

func (s *Session) dropIndexes(ctx context.Context, column string, id token.ID) error {
	return s.exec(ctx, `WITH gone AS (DELETE FROM blindrank.indexes WHERE `+column+` = $1 RETURNING build)
		DELETE FROM blindrank.index_blocks WHERE build = ANY (ARRAY(SELECT build FROM gone))`, uuid(id))
}

// Blocks returns consecutive blocks of one of a build's lists.
func (s *Session) Blocks(ctx context.Context, build token.ID, list sectopk.List, first, count int) ([][]byte, error) {
	rows, _ := s.db().Query(ctx, `SELECT block FROM blindrank.index_blocks
		WHERE build = $1 AND attribute = $2 AND nulls_first = $3 AND position BETWEEN $4 AND $5 ORDER BY position`,
		uuid(build), uuid(list.Attribute), list.NullsFirst, first, first+count-1)
	blocks, err := pgx.CollectRows(rows, pgx.RowTo[[]byte])
	if err == nil && len(blocks) != count {
		return nil, sqlerr.New(sqlerr.SerializationFailure, "Run the query again. If it fails again, rebuild the index with REINDEX.",
			"the index was dropped or rebuilt during the query, or is damaged")
	}
	return blocks, err
}
