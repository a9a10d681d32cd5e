package storage

import (
	"context"
	"fmt"

	"github.com/jackc/pgx/v5"

	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/token"
)

// Formats 1 and 2 have a tuple for each row, with a flag for its deletion. Opening
// storage moves those flags, and rewrites no row. The rows are then put into blocks a
// step at a time, while the table is in use. blindrank.ungrouped has how far each has got.

// regroupRows is how many tuples one step reads.
const regroupRows = 1 << 14

// flagged selects the tables of rows that still have the flag.
const flagged = tablesOfRows + ` AND oid IN (SELECT attrelid FROM pg_attribute WHERE attname = 'dead')`

func (s *Store) upgradeTables(ctx context.Context) error {
	return s.convertEach(ctx, flagged, func(tx pgx.Tx, table token.ID) error {
		_, err := tx.Exec(ctx, fmt.Sprintf(`
			ALTER TABLE %[1]s ADD size integer, ADD holes integer[] NOT NULL DEFAULT '{}', SET (`+wholePages+`);
			CREATE TABLE %[2]s `+deadColumns+`;
			INSERT INTO %[2]s SELECT run, position FROM %[1]s WHERE dead;
			ALTER TABLE %[1]s DROP dead;
			INSERT INTO blindrank.ungrouped (table_id) VALUES ('%[3]s')`, rowsOf(table), deadOf(table), table))
		return err
	})
}

// Ungrouped lists the tables that Regroup has not finished.
func (s *Session) Ungrouped(ctx context.Context) (tables enginewire.IDs, err error) {
	err = s.each(ctx, func(values [][]byte) error {
		tables = append(tables, token.ID(values[0]))
		return nil
	}, `SELECT table_id FROM blindrank.ungrouped ORDER BY 1`)
	return tables, err
}

// Regroup puts some more of a table's old rows into blocks, in the open transaction.
func (s *Session) Regroup(ctx context.Context, table *token.ID) (result enginewire.Regrouped, err error) {
	if err := s.lockBlocks(ctx, *table); err != nil {
		return result, err
	}
	var last enginewire.Handle
	result.Finished = true
	err = s.each(ctx, func(values [][]byte) error {
		last = asHandle(values)
		result.Finished = false
		return nil
	}, `SELECT run, position FROM blindrank.ungrouped WHERE table_id = $1 FOR UPDATE`, uuid(*table))
	if err != nil || result.Finished {
		return result, err
	}

	// A wide row gains little from a block, and stays as it is.
	var packed packer
	var old []enginewire.Handle
	read := 0
	err = s.each(ctx, func(values [][]byte) error {
		read++
		last = asHandle(values)
		if len(values[2]) == 0 {
			packed.cut()
			return nil
		}
		packed.add(last, values[2])
		old = append(old, last)
		return nil
	}, `SELECT run, position, CASE WHEN size IS NULL AND length(sealed) <= $3 THEN sealed END FROM `+rowsOf(*table)+`
		WHERE (run, position) >= ($1, $2) ORDER BY run, position LIMIT $4`, uuid(last.Run), last.Position, narrowRow, regroupRows)
	if err != nil {
		return result, err
	}

	b := s.newBatch()
	b.removeBlocks(*table, old)
	b.addBlocks(*table, packed.blocks)
	result.Finished = read < regroupRows
	if result.Finished {
		b.Queue(`DELETE FROM blindrank.ungrouped WHERE table_id = $1`, uuid(*table))
	} else {
		b.Queue(`UPDATE blindrank.ungrouped SET run = $2, position = $3 WHERE table_id = $1`, uuid(*table), uuid(last.Run), last.Position+1)
	}
	return result, s.send(ctx, b)
}
