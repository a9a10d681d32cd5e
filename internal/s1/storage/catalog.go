package storage

import (
	"context"

	"github.com/jackc/pgx/v5"

	"blindrank/internal/protocol/enginewire"
)

const appendEntry = `INSERT INTO blindrank.catalog (id, sealed) VALUES ($1, $2)`

// AppendCatalog adds an entry to the sealed catalog.
func (s *Session) AppendCatalog(ctx context.Context, entry *enginewire.Record) error {
	return s.exec(ctx, appendEntry, uuid(entry.ID), entry.Data)
}

// PutMark stores a sequence's sealed high-water mark.
func (s *Session) PutMark(ctx context.Context, mark *enginewire.Mark) error {
	tag, err := s.db().Exec(ctx, `INSERT INTO blindrank.marks AS old SELECT $1, $2, id, $4 FROM blindrank.holder WHERE id = $3
		ON CONFLICT (id) DO UPDATE SET sealed = $2, holder = $3, serial = $4 WHERE old.holder IS DISTINCT FROM $3 OR old.serial <= $4`,
		uuid(mark.ID), mark.Data, uuid(mark.Holder), mark.Serial)
	if err == nil && tag.RowsAffected() == 0 { // or it came late, and nobody is listening
		return errDeposed
	}
	return err
}

// ReplaceCatalog swaps the whole sealed catalog for another, at once.
func (s *Session) ReplaceCatalog(ctx context.Context, c *enginewire.Catalog) error {
	var b batch
	b.Queue(`DELETE FROM blindrank.catalog`)
	b.Queue(`DELETE FROM blindrank.marks`)
	for _, entry := range c.Entries {
		b.Queue(appendEntry, uuid(entry.ID), entry.Data)
	}
	for _, mark := range c.Marks {
		b.Queue(`INSERT INTO blindrank.marks VALUES ($1, $2)`, uuid(mark.ID), mark.Data)
	}
	return s.send(ctx, &b)
}

// ReadCatalog returns the whole sealed catalog.
func (s *Session) ReadCatalog(ctx context.Context) (c enginewire.Catalog, err error) {
	if c.Entries, err = s.records(ctx, `SELECT id, sealed FROM blindrank.catalog ORDER BY serial`); err != nil {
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
