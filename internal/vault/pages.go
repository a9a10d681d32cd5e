package vault

import (
	"math/big"

	"blindrank/internal/cell"
	"blindrank/internal/page"
	"blindrank/internal/s1"
	"blindrank/internal/schema"
	"blindrank/internal/seal"
	"blindrank/internal/token"
)

// A columnWriter makes S1's pages of one column of a run.
type columnWriter struct {
	index        int // in a row
	cells        cell.Type
	stats        *cell.Stats
	order, value page.Page

	hasher    *seal.Tagger
	canonical schema.Canonical
	scratch   []byte
}

// newColumnWriter adds a column's pages to a run, or returns nil if it has none.
func (w *Writer) newColumnWriter(run *s1.Run, index int) *columnWriter {
	column, keys := &w.table.Columns[index], w.vault.Keys
	c := &columnWriter{index: index, cells: cell.Of(column), stats: cell.NewStats()}
	add := func(name token.Page) page.Page {
		p := page.Masks(nil, w.vault.proxy.Mask, name, run.Run)
		run.Pages = append(run.Pages, s1.Record{ID: name.ID, Data: p.Data})
		return p
	}
	switch kind := c.cells.Kind; {
	case kind == cell.Opaque:
		return nil
	case kind == cell.Hashed:
		c.hasher, c.canonical = keys.Hasher(), column.Canonical()
	case kind.Wide():
		c.value = add(token.Page{ID: keys.ValueID(w.table.Number, column.Number), Wide: true})
	}
	c.order = add(token.Page{ID: keys.ColumnID(w.table.Number, column.Number)})
	return c
}

func (c *columnWriter) put(position int, value []byte) {
	var order int64
	switch {
	case value == nil:
		c.order.Set(position, page.Null)
	case c.hasher != nil:
		c.scratch = c.canonical(c.scratch[:0], value)
		order = c.hasher.Cell(c.scratch)
	default:
		order = c.stats.AddOrder(c.cells, value)
	}
	if c.order.Hide(position, order); c.value.Wide {
		c.putValue(position, value)
	}
}

func (c *columnWriter) putValue(position int, value []byte) {
	if value == nil {
		c.value.HideWide(position, new(big.Int))
		c.value.Set(position, page.Null)
		return
	}
	quanta, class := c.stats.AddValue(c.cells, value)
	c.value.HideWide(position, quanta)
	if class == cell.Infinity || class == cell.NaN {
		c.value.Set(position, page.Plus)
	}
	if class == cell.MinusInfinity || class == cell.NaN {
		c.value.Set(position, page.Minus)
	}
}
