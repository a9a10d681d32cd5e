package vault

import (
	"math/big"
	"slices"

	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/page"
	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/cell"
	"blindrank/internal/trusted/chunk"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/seal"
)

// A columnWriter makes S1's pages of one column of a run.
type columnWriter struct {
	index        int // in a row
	cells        cell.Type
	stats        *cell.Stats
	order, value page.Page // value is unset unless the kind is wide

	// Only for a hashed column.
	hasher    *seal.Tagger
	canonical schema.Canonical
	scratch   []byte
}

// A pageWriter makes a new run's pages, chunks and header.
type pageWriter struct {
	vault   *Vault
	table   *schema.Table
	run     token.Run
	header  header
	columns []*columnWriter
	pages   []enginewire.Record

	chunks     []*chunk.Builder // by column; nil where there is to be none
	chunkBytes int
}

// newPages starts a run under a fresh ID, and so under fresh masks. Each of its
// lanes must then be put exactly once, in order.
func (v *Vault) newPages(t *schema.Table, rows int) *pageWriter {
	w := &pageWriter{vault: v, table: t, run: token.Run{ID: token.RandomID(), Rows: rows}, header: header{Rows: rows}}
	for i, column := range t.Columns {
		w.header.Columns = append(w.header.Columns, column.Number)
		if c := v.newColumn(t, i, w.addPage); c != nil {
			w.columns = append(w.columns, c)
			if c.cells.Kind.Ordered() {
				w.header.Pages = append(w.header.Pages, pageInfo{column.Number, c.stats})
			}
		}
	}
	w.startChunks()
	return w
}

func (w *pageWriter) put(lane int, row schema.Row) {
	for _, c := range w.columns {
		c.put(lane, row[c.index])
	}
	for i, b := range w.chunks {
		if b != nil {
			b.Add(row[i])
			w.chunkBytes += len(row[i])
		}
	}
	w.dropWidest()
}

// place stores each lane's priority, which its masks would otherwise decide.
func (w *pageWriter) place(priorities []int64) {
	w.run.Placed = true
	w.header.Placed = true
	places := page.Masks(nil, w.vault.proxy.Mask, token.Places, w.run)
	for lane, priority := range priorities {
		places.Hide(lane, priority)
	}
	w.pages = append(w.pages, enginewire.Record{ID: token.Places.ID, Data: places.Data})
}

// finish returns the run's sealed header, and S1's pages.
func (w *pageWriter) finish() (enginewire.Header, []enginewire.Record) {
	w.sealChunks()
	// In column order, the pages would undo the permutation of their names.
	slices.SortFunc(w.pages, func(a, b enginewire.Record) int { return byID(a.ID, b.ID) })
	keys := w.vault.Keys
	return enginewire.Header{Table: keys.RelationID(w.table.Number), Run: w.run, Sealed: keys.Seal(seal.RunHeader, w.run.ID, &w.header)}, w.pages
}

// addPage starts a page, as its masks.
func (w *pageWriter) addPage(name token.Page) page.Page {
	p := page.Masks(nil, w.vault.proxy.Mask, name, w.run)
	w.pages = append(w.pages, enginewire.Record{ID: name.ID, Data: p.Data})
	return p
}

// newColumn has add start a column's pages, or returns nil if it has none.
func (v *Vault) newColumn(t *schema.Table, index int, add func(token.Page) page.Page) *columnWriter {
	column, keys := &t.Columns[index], v.Keys
	c := &columnWriter{index: index, cells: cell.Of(column), stats: cell.NewStats()}
	number := t.Layouts.Salted(column.Number)
	switch kind := c.cells.Kind; {
	case kind == cell.Opaque:
		return nil
	case kind == cell.Hashed:
		c.hasher = keys.Hasher()
		c.canonical = column.Canonical()
	case kind.Wide():
		c.value = add(token.Page{ID: keys.ValueID(t.Number, number), Wide: true})
	}
	c.order = add(token.Page{ID: keys.ColumnID(t.Number, number)})
	return c
}

// put turns a lane's masks into S1's shares of a value. A NULL's cell is 0.
func (c *columnWriter) put(lane int, value []byte) {
	var order int64
	switch {
	case value == nil:
		c.order.Set(lane, page.Null)
		c.stats.Nulls = true
	case c.hasher != nil:
		c.scratch = c.canonical(c.scratch[:0], value)
		order = c.hasher.Cell(c.scratch)
	default:
		order = c.stats.AddOrder(c.cells, value)
	}
	c.order.Hide(lane, order)
	if c.value.Wide {
		c.putValue(lane, value)
	}
}

func (c *columnWriter) putValue(lane int, value []byte) {
	if value == nil {
		c.value.HideWide(lane, new(big.Int))
		c.value.Set(lane, page.Null)
		return
	}
	quanta, class := c.stats.AddValue(c.cells, value)
	c.value.HideWide(lane, quanta)
	if class == cell.Infinity || class == cell.NaN {
		c.value.Set(lane, page.Plus)
	}
	if class == cell.MinusInfinity || class == cell.NaN {
		c.value.Set(lane, page.Minus)
	}
}
