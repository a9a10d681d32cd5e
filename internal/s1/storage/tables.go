package storage

import (
	"context"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5"

	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/token"
)

// uuid is the form in which pgx takes an ID without reflection.
type uuid = [16]byte

// relation names one of the tables that an ID owns. Only hex digits vary.
func relation(kind string, id token.ID) pgx.Identifier {
	return pgx.Identifier{"blindrank", kind + "_" + id.String()}
}

func rowsOf(table token.ID) string  { return relation("rows", table).Sanitize() }
func deadOf(table token.ID) string  { return relation("dead", table).Sanitize() }
func pagesOf(table token.ID) string { return relation("pages", table).Sanitize() }
func tagsOf(key token.ID) string    { return relation("tags", key).Sanitize() }

const (
	deadColumns = `(run uuid, position integer, PRIMARY KEY (run, position))`
	// wholePages keeps a block out of TOAST if it fits a heap page.
	wholePages = `toast_tuple_target = 8160`
)

// CreateTable makes room for a table.
func (s *Session) CreateTable(ctx context.Context, t *enginewire.Table) error {
	// Ciphertext does not compress, so EXTERNAL saves the attempt. Nor has it statistics.
	err := s.exec(ctx, fmt.Sprintf(`
		CREATE TABLE %[1]s (
			run uuid, position integer, sealed bytea NOT NULL, size integer, holes integer[] NOT NULL DEFAULT '{}',
			PRIMARY KEY (run, position)) WITH (`+wholePages+`);
		CREATE TABLE %[3]s `+deadColumns+`;
		CREATE TABLE %[2]s (column_id uuid, run uuid, cells bytea NOT NULL, PRIMARY KEY (run, column_id));
		ALTER TABLE %[1]s ALTER sealed SET STORAGE EXTERNAL, ALTER sealed SET STATISTICS 0;
		ALTER TABLE %[2]s ALTER cells SET STORAGE EXTERNAL, ALTER cells SET STATISTICS 0`, rowsOf(t.ID), pagesOf(t.ID), deadOf(t.ID)))
	if err == nil {
		err = s.spreadNew(ctx, t.ID)
	}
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

// relations lists all that holds a table's data: its bulk, and the rest.
func (s *Session) relations(ctx context.Context, table token.ID) (bulk, rest string, err error) {
	rows, _ := s.db().Query(ctx, `SELECT id FROM blindrank.unique_keys WHERE table_id = $1`, uuid(table))
	keys, err := pgx.CollectRows(rows, pgx.RowTo[uuid])
	names := []string{deadOf(table)}
	for _, key := range keys {
		names = append(names, tagsOf(key))
	}
	return rowsOf(table) + ", " + pagesOf(table), strings.Join(names, ", "), err
}

// DropTable deletes a table and its indexes, if it is there.
func (s *Session) DropTable(ctx context.Context, table *token.ID) error {
	bulk, rest, err := s.relations(ctx, *table)
	if err == nil { // Regroup takes its locks in this order too
		err = s.exec(ctx, `DELETE FROM blindrank.ungrouped WHERE table_id = $1`, uuid(*table))
	}
	if err == nil {
		err = s.exec(ctx, `DROP TABLE IF EXISTS `+bulk+`, `+rest)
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
func (s *Session) Vacuum(ctx context.Context, v *enginewire.Vacuum) error {
	bulk, rest, err := s.relations(ctx, v.Table)
	if err != nil {
		return err
	}
	// The bulk is read only by its keys, and a sample of it would be most of it.
	if err := s.exec(ctx, fmt.Sprintf(`VACUUM (TRUNCATE %t) %s`, v.Truncate, bulk)); err != nil {
		return err
	}
	return s.exec(ctx, fmt.Sprintf(`VACUUM (ANALYZE, TRUNCATE %t) %s`, v.Truncate, rest))
}
