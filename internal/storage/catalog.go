package storage

import (
	"context"

	"github.com/jackc/pgx/v5"

	"blindrank/internal/s1"
)

// AppendCatalog adds an entry to the sealed catalog.
func (s *Session) AppendCatalog(ctx context.Context, entry *s1.Record) error {
	return s.exec(ctx, `INSERT INTO blindrank.catalog (id, sealed) VALUES ($1, $2)`, uuid(entry.ID), entry.Data)
}

// PutMark stores a sequence's sealed high-water mark.
func (s *Session) PutMark(ctx context.Context, mark *s1.Record) error {
	return s.exec(ctx, `INSERT INTO blindrank.marks VALUES ($1, $2) ON CONFLICT (id) DO UPDATE SET sealed = $2`,
		uuid(mark.ID), mark.Data)
}

// ReadCatalog returns the whole sealed catalog.
func (s *Session) ReadCatalog(ctx context.Context) (c s1.Catalog, err error) {
	if c.Entries, err = s.records(ctx, `SELECT id, sealed FROM blindrank.catalog ORDER BY serial`); err != nil {
		return c, err
	}
	c.Marks, err = s.records(ctx, `SELECT id, sealed FROM blindrank.marks`)
	return c, err
}

func (s *Session) records(ctx context.Context, sql string) ([]s1.Record, error) {
	rows, _ := s.db().Query(ctx, sql)
	return pgx.CollectRows(rows, func(row pgx.CollectableRow) (r s1.Record, err error) {
		err = row.Scan((*uuid)(&r.ID), &r.Data)
		return r, err
	})
}
