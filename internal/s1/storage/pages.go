package storage

import (
	"context"
	"math"

	"blindrank/internal/protocol/page"
	"blindrank/internal/protocol/token"
)

// Pages visits the page of that name in each of a table's runs, less any unread rows.
func (s *Session) Pages(ctx context.Context, t *token.Table, name token.Page, visit func(run int, p page.Page)) error {
	// Each extent of a page is a row of the answer. Most pages are read whole, as one.
	var owners []int
	var runs []uuid
	var from, sizes []int32
	for i, run := range t.Runs {
		if name == token.Places && !run.Placed {
			visit(i, page.New(name, run.Rows))
			continue
		}
		extents := []page.Extent{{Size: math.MaxInt32 - 1}}
		if run.Unread > 0 {
			extents = page.Extents(name, run)
		}
		for _, e := range extents {
			owners, runs = append(owners, i), append(runs, run.ID)
			from, sizes = append(from, int32(e.From)), append(sizes, int32(e.Size))
		}
	}
	if len(runs) == 0 {
		return nil
	}
	var gathered []byte
	return s.each(ctx, func(values [][]byte) error {
		i := owners[0]
		owners = owners[1:]
		p := page.Page{Rows: t.Runs[i].Rows, Page: name, Data: values[0]}
		if t.Runs[i].Unread > 0 {
			gathered = append(gathered, values[0]...)
			if len(owners) > 0 && owners[0] == i {
				return nil
			}
			p.Data, gathered = gathered, nil
		}
		if len(p.Data) != p.Size() {
			return errMissing
		}
		visit(i, p)
		return nil
	}, `SELECT (SELECT substring(cells FROM first + 1 FOR size) FROM `+pagesOf(t.ID)+` WHERE column_id = $1 AND run = wanted)
		FROM unnest($2::uuid[], $3::integer[], $4::integer[]) AS extents (wanted, first, size)`, uuid(name.ID), runs, from, sizes)
}
