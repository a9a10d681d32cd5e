package storage

import (
	"context"
	"math"

	"blindrank/internal/protocol/page"
	"blindrank/internal/protocol/token"
)

// An extent is some of the bytes of a run's page.
type extent struct {
	run, name token.ID
	page.Extent
}

// allBytes is the whole of any page.
var allBytes = page.Extent{Size: math.MaxInt32 - 1}

// readExtents visits the bytes of each extent in order, which are valid only during the visit.
func (s *Session) readExtents(ctx context.Context, table token.ID, extents []extent, visit func(i int, data []byte) error) error {
	if len(extents) == 0 {
		return nil
	}
	done := 0
	return s.readBulk(ctx, func(from *Session) (int, error) {
		var runs, pages []uuid
		var firsts, sizes []int32
		for _, e := range extents[done:] {
			runs, pages = append(runs, e.run), append(pages, e.name)
			firsts, sizes = append(firsts, int32(e.From)), append(sizes, int32(e.Size))
		}
		skipped := done
		err := from.each(ctx, func(values [][]byte) error {
			if skipped+asIndex(values[0]) != done {
				return errMissing
			}
			err := visit(done, values[1])
			if err == nil {
				done++
			}
			return err
		}, `SELECT e.n, substring(cells FROM first + 1 FOR size)
			FROM unnest($2::uuid[], $3::uuid[], $4::integer[], $5::integer[]) WITH ORDINALITY AS e (run, page, first, size, n),
			LATERAL (SELECT DISTINCT ON (run) cells FROM `+pagesOf(table)+` WHERE run = e.run AND column_id = e.page AND `+amongFew+`) p
			ORDER BY e.n`, fewRuns(runs), runs, pages, firsts, sizes)
		if err == nil && done < len(extents) {
			err = errMissing
		}
		return len(extents) - done, err
	})
}

// Pages visits the page of that name in each of a table's runs, less any unread rows.
func (s *Session) Pages(ctx context.Context, t *token.Table, name token.Page, visit func(run int, p page.Page)) error {
	var extents []extent
	var owners []int // the run of each
	for i, run := range t.Runs {
		if name == token.Places && !run.Placed {
			visit(i, page.New(name, run.Rows))
			continue
		}
		parts := []page.Extent{allBytes}
		if run.Unread > 0 {
			parts = page.Extents(name, run)
		}
		for _, part := range parts {
			extents = append(extents, extent{run.ID, name.ID, part})
			owners = append(owners, i)
		}
	}
	var gathered []byte
	return s.readExtents(ctx, t.ID, extents, func(i int, data []byte) error {
		run := owners[i]
		p := page.Page{Rows: t.Runs[run].Rows, Page: name, Data: data}
		if t.Runs[run].Unread > 0 {
			gathered = append(gathered, data...)
			if i+1 < len(owners) && owners[i+1] == run {
				return nil
			}
			p.Data, gathered = gathered, nil
		}
		if len(p.Data) != p.Size() {
			return errCutShort
		}
		visit(run, p)
		return nil
	})
}
