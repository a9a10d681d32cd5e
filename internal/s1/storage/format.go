package storage

import (
	"context"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5"

	"blindrank/internal/protocol/token"
)

// formats has what leads from each format to the next, starting from an empty database.
var formats = []string{`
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
ALTER TABLE blindrank.runs ALTER handles SET STORAGE EXTERNAL;` + createIndexTables, `
CREATE TABLE blindrank.holder (id uuid NOT NULL);
INSERT INTO blindrank.holder VALUES (gen_random_uuid());
ALTER TABLE blindrank.marks ADD holder uuid, ADD serial bigint;`,
	// The catalog holds state, not statements, and the proxy converts it. Rows lie in
	// blocks: see upgradeTables.
	`COMMENT ON TABLE blindrank.catalog IS 'A sealed snapshot of the definitions, and the changes since';
ALTER TABLE blindrank.runs ADD index_pages integer NOT NULL DEFAULT 0;
CREATE TABLE blindrank.ungrouped (
	table_id uuid PRIMARY KEY, run uuid NOT NULL DEFAULT '00000000-0000-0000-0000-000000000000', position integer NOT NULL DEFAULT 0)`,
}

const lockFormat = `SELECT pg_advisory_xact_lock(hashtext('blindrank'))`

// setUp brings the database to the latest format.
func setUp(ctx context.Context, tx pgx.Tx, deployment string) error {
	if _, err := tx.Exec(ctx, lockFormat); err != nil {
		return err
	}
	var used bool
	err := tx.QueryRow(ctx, `SELECT to_regclass('blindrank.format') IS NOT NULL`).Scan(&used)
	version, owner := 0, deployment
	if used {
		err = tx.QueryRow(ctx, `SELECT version, deployment FROM blindrank.format`).Scan(&version, &owner)
	}
	switch {
	case err != nil:
		return err
	case version < 0 || version > len(formats):
		return unusable{fmt.Errorf("it has format %d, and this release reads up to %d: upgrade blindrank", version, len(formats))}
	case owner != deployment:
		return unusable{errors.New("it was written under other keys: use the key files that it was created with")}
	case version == len(formats):
		return nil
	}
	for _, sql := range formats[version:] {
		if _, err := tx.Exec(ctx, sql); err != nil {
			return err
		}
	}
	_, err = tx.Exec(ctx, `WITH old AS (DELETE FROM blindrank.format) INSERT INTO blindrank.format VALUES ($1, $2)`, len(formats), deployment)
	return err
}

// tablesOfRows selects the ID of each table. More conditions on its table of rows may follow.
const tablesOfRows = `SELECT substr(relname, 6)::uuid FROM pg_class
	WHERE relnamespace = 'blindrank'::regnamespace AND relkind = 'r' AND relname ~ '^rows_[0-9a-f]{32}$'`

// convertEach converts the tables that a form of tablesOfRows selects. It takes a transaction
// for each, as one for all could run out of locks.
func (s *Store) convertEach(ctx context.Context, selection string, convert func(pgx.Tx, token.ID) error) error {
	rows, _ := s.pool.Query(ctx, selection)
	tables, err := pgx.CollectRows(rows, pgx.RowTo[uuid])
	if err != nil {
		return err
	}
	for _, table := range tables {
		err := pgx.BeginFunc(ctx, s.pool, func(tx pgx.Tx) error {
			if _, err := tx.Exec(ctx, lockFormat); err != nil {
				return err
			}
			still, err := tx.Exec(ctx, selection+` AND relname = 'rows_`+token.ID(table).String()+`'`)
			if err != nil || still.RowsAffected() == 0 { // another engine has done it
				return err
			}
			return convert(tx, table)
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// unusable marks what waiting for the database would not mend.
type unusable struct{ error }
