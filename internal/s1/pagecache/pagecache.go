// Package pagecache keeps the pages that rankings have read in the engine's memory.
//
// A run's page never changes, and its name is never used again, so nothing here can go
// stale. The pages of a run that is gone are simply no longer asked for.
package pagecache

import (
	"slices"

	"github.com/maypok86/otter/v2"

	"blindrank/internal/protocol/page"
	"blindrank/internal/protocol/token"
	"blindrank/internal/twoparty/scan"
)

type key struct{ run, page token.ID }

// A Cache is safe for concurrent use.
type Cache struct{ pages *otter.Cache[key, []byte] }

// New returns a cache of about so many bytes.
func New(bytes int64) *Cache {
	const overhead = 160 // of an entry
	return &Cache{otter.Must(&otter.Options[key, []byte]{
		MaximumWeight: uint64(max(bytes, 1)),
		Weigher:       func(_ key, data []byte) uint32 { return uint32(len(data) + overhead) },
	})}
}

// Over returns pages that come from the cache where it has them, and else from a source.
// A visitor must not change one.
func (c *Cache) Over(source scan.Pages) scan.Pages {
	return func(table *token.Table, name token.Page, visit func(int, page.Page)) error {
		lacking := token.Table{ID: table.ID}
		var places []int // of its runs, in the table
		for i, run := range table.Runs {
			if p, cached := c.get(name, run); cached {
				visit(i, p)
			} else {
				lacking.Runs = append(lacking.Runs, run)
				places = append(places, i)
			}
		}
		return source(&lacking, name, func(i int, p page.Page) {
			run := lacking.Runs[i]
			stored := name != token.Places || run.Placed
			if stored && run.Unread == 0 {
				c.pages.Set(key{run.ID, name.ID}, slices.Clone(p.Data))
			}
			visit(places[i], p)
		})
	}
}

// get returns a run's page, less any unread rows.
func (c *Cache) get(name token.Page, run token.Run) (p page.Page, cached bool) {
	data, _ := c.pages.GetIfPresent(key{run.ID, name.ID})
	whole := page.Page{Rows: run.Rows + run.Unread, Page: name, Data: data}
	if data == nil || len(data) != whole.Size() {
		return p, false
	}
	if run.Unread == 0 {
		return whole, true
	}
	p = page.Page{Rows: run.Rows, Page: name}
	for _, e := range page.Extents(name, run) {
		p.Data = append(p.Data, data[e.From:][:e.Size]...)
	}
	return p, true
}
