package vault

import (
	"context"
	"slices"

	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/page"
	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/cell"
	"blindrank/internal/trusted/engineclient"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/seal"
)

// decodeAs is decode for a row that may be of any of a table's layouts.
func (r *Row) decodeAs(t *schema.Table, encoded []byte) error {
	layout, _ := cutLayout(encoded)
	switch current := uint64(t.Layouts.Current()); {
	case layout == current:
		return r.decode(encoded)
	case layout > current:
		return seal.ErrAltered
	}
	values, stored := r.Values, t.Layouts.Former[layout]
	r.Values = make(schema.Row, len(stored))
	err := r.decode(encoded)
	for i := range t.Columns {
		if at, has := slices.BinarySearch(stored, t.Columns[i].Number); has {
			values[i] = r.Values[at]
		} else {
			values[i] = t.Layouts.Missing(t.Columns[i].Number)
		}
	}
	r.Values = values
	return err
}

// boundAdded widens the bounds of each column that some runs are older than, to its value there.
func (s *Snapshot) boundAdded() {
	if s.Table.Layouts == nil {
		return
	}
	for i := range s.Table.Columns {
		column := &s.Table.Columns[i]
		lacks := func(run token.Run) bool { return !slices.Contains(s.headers[run.ID].Columns, column.Number) }
		cells, value := cell.Of(column), s.Table.Layouts.Missing(column.Number)
		if !cells.Kind.Ordered() || !slices.ContainsFunc(s.Runs, lacks) {
			continue
		}
		stats := s.Stats(column)
		if value == nil {
			stats.Nulls = true
			continue
		}
		stats.AddOrder(cells, value)
		if cells.Kind.Wide() {
			stats.AddValue(cells, value)
		}
	}
}

// Extend gives some runs the pages of the columns that have just been added to their table, so
// that the servers can rank and filter by those. It reads and changes nothing that is stored.
func (v *Vault) Extend(ctx context.Context, t *schema.Table, added []int, runs []token.Run) error {
	var plain []page.Page // of one row
	for _, number := range added {
		c := v.newColumn(t, t.Index(number), func(name token.Page) page.Page {
			plain = append(plain, page.New(name, 1))
			return plain[len(plain)-1]
		})
		if c != nil {
			c.put(0, t.Layouts.Missing(number))
		}
	}
	slices.SortFunc(plain, func(a, b page.Page) int { return byID(a.ID, b.ID) })

	const runsAtOnce = 16
	everyLane := make([]int32, maxRunRows) // is that one row
	for _, value := range plain {
		for some := range slices.Chunk(runs, runsAtOnce) {
			request := enginewire.PageRange{Table: v.Keys.RelationID(t.Number), Page: value.ID}
			for _, run := range some {
				shares := page.Masks(nil, v.proxy.Mask, value.Page, run)
				shares.HideRows(value, everyLane[:run.Rows])
				request.Runs = append(request.Runs, run.ID)
				request.Data = append(request.Data, shares.Data)
			}
			if err := v.Do(ctx, engineclient.Call{Kind: enginewire.KindPutPages, Request: &request}); err != nil {
				return err
			}
		}
	}
	return nil
}
