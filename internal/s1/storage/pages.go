package storage

import (
	"context"
	"encoding/binary"

	"blindrank/internal/protocol/page"
	"blindrank/internal/protocol/token"
)

// Pages visits the page of that name in each of a table's runs.
func (s *Session) Pages(ctx context.Context, t *token.Table, name token.Page, visit func(run int, p page.Page)) error {
	runs := make([]uuid, len(t.Runs))
	for i, run := range t.Runs {
		runs[i] = run.ID
	}
	return s.each(ctx, func(values [][]byte) error {
		i := int(binary.BigEndian.Uint64(values[0])) - 1
		p := page.Page{Rows: t.Runs[i].Rows, Page: name, Data: values[1]}
		if name == token.Places && !t.Runs[i].Placed {
			p = page.New(name, p.Rows)
		}
		if len(p.Data) != p.Size() {
			return errMissing
		}
		visit(i, p)
		return nil
	}, `SELECT n, (SELECT cells FROM `+pagesOf(t.ID)+` WHERE column_id = $1 AND run = wanted)
		FROM unnest($2::uuid[]) WITH ORDINALITY AS runs (wanted, n)`, uuid(name.ID), runs)
}
