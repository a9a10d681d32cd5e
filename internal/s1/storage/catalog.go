package storage

import (
	"context"

	"github.com/jackc/pgx/v5"

	"blindrank/internal/protocol/enginewire"
)

const appendRecord = `INSERT INTO blindrank.catalog (id, sealed) VALUES ($1, $2)`

// AppendCatalog adds a record to the sealed catalog. It reads nothing, so it meets no
// conflict at any isolation level.
func (s *Session) AppendCatalog(ctx context.Context, record *enginewire.Record) error {
	return s.exec(ctx, appendRecord, uuid(record.ID), record.Data)
}

// PutMark stores a sequence's sealed high-water mark, unless its holder has stored a
// later one.
func (s *Session) PutMark(ctx context.Context, mark *enginewire.Mark) error {
	tag, err := s.db().Exec(ctx, `WITH holder AS (SELECT id FROM blindrank.holder WHERE id = $3), stored AS (
		INSERT INTO blindrank.marks AS old SELECT $1, $2, id, $4 FROM holder
		ON CONFLICT (id) DO UPDATE SET sealed = $2, holder = $3, serial = $4 WHERE old.holder IS DISTINCT FROM $3 OR old.serial <= $4)
		SELECT FROM holder`, uuid(mark.ID), mark.Data, uuid(mark.Holder), mark.Serial)
	if err == nil && tag.RowsAffected() == 0 {
		return errDeposed
	}
	return err
}

// ReplaceCatalog swaps all the catalog's records for others, in the open transaction. It
// stores the marks that it is given, deletes those that are empty, and leaves the rest.
// If it is given no records, it leaves them too.
func (s *Session) ReplaceCatalog(ctx context.Context, c *enginewire.Catalog) error {
	var b batch
	if len(c.Entries) > 0 {
		// This waits for any swap that was given up on, whose records the DELETE would miss.
		b.Queue(`LOCK blindrank.catalog IN SHARE ROW EXCLUSIVE MODE`)
		b.Queue(`DELETE FROM blindrank.catalog`)
	}
	for _, record := range c.Entries {
		b.Queue(appendRecord, uuid(record.ID), record.Data)
	}
	for _, mark := range c.Marks {
		b.Queue(`DELETE FROM blindrank.marks WHERE id = $1`, uuid(mark.ID))
		if len(mark.Data) > 0 {
			b.Queue(`INSERT INTO blindrank.marks VALUES ($1, $2)`, uuid(mark.ID), mark.Data)
		}
	}
	return s.send(ctx, &b)
}

// ReadCatalog returns the whole sealed catalog.
func (s *Session) ReadCatalog(ctx context.Context) (c enginewire.Catalog, err error) {
	c.Entries, err = s.records(ctx, `SELECT id, sealed FROM blindrank.catalog ORDER BY serial`)
	if err != nil {
		return c, err
	}
	c.Marks, err = s.records(ctx, `SELECT id, sealed FROM blindrank.marks`)
	return c, err
}

func (s *Session) records(ctx context.Context, sql string) ([]enginewire.Record, error) {
	rows, _ := s.db().Query(ctx, sql)
	return pgx.CollectRows(rows, func(row pgx.CollectableRow) (r enginewire.Record, err error) {
		err = row.Scan((*uuid)(&r.ID), &r.Data)
		return r, err
	})
}
