package splice

import (
	"cmp"
	"context"
	"slices"

	"blindrank/internal/trusted/colread"
	"blindrank/internal/trusted/demand"
	"blindrank/internal/trusted/fetch"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/spool"
	"blindrank/internal/trusted/vault"
)

// A table that is read whole is read once, however often it is named. The smallest goes
// first. If a filter leaves only some of its rows, their keys then filter the tables that
// join it, so the sidecar gets little more than the join needs.

// maxKeyBytes bounds the memory of one column's keys.
const maxKeyBytes = 8 << 20

// A wholeTable is all the mentions of a table that is read whole.
type wholeTable struct {
	fetch.Part // the first
	table      *schema.Table
	relations  []int
	// keys has, by column, the canonical values in its spool, if it was filtered and they are few enough.
	keys map[int]map[string]bool
}

// deliverWhole hands the sidecar what the statement needs of the parts that are whole tables.
func (s *Statement) deliverWhole(ctx context.Context, read *fetch.Read, parts []fetch.Part) (map[*schema.Table]source, error) {
	if len(parts) == 0 {
		return nil, nil
	}
	var tables []*wholeTable
	for _, part := range parts {
		t := s.bound.Tables[part.Relation]
		i := slices.IndexFunc(tables, func(w *wholeTable) bool { return w.table == t })
		if i < 0 {
			i = len(tables)
			tables = append(tables, &wholeTable{Part: part, table: t})
		}
		tables[i].relations = append(tables[i].relations, part.Relation)
	}
	slices.SortStableFunc(tables, func(a, b *wholeTable) int { return cmp.Compare(a.Rows.Rows, b.Rows.Rows) })

	// Tables with no chunks and few rows go quickest as arrays.
	spooled := slices.ContainsFunc(tables, func(w *wholeTable) bool { return !s.fitsArray(w.table, w.Rows) || read.HasChunks(w.Relation) })
	sources := map[*schema.Table]source{}
	for i, w := range tables {
		var err error
		if spooled {
			sources[w.table], err = s.spoolColumns(ctx, read, w, tables[:i], tables[i+1:])
		} else {
			sources[w.table], err = s.array(w.table, w.Rows)
		}
		if err != nil {
			return nil, err
		}
	}
	return sources, nil
}

// design returns that of a spool which serves some relations, all of one table.
func (s *Statement) design(relations []int) spool.Design {
	if s.demand == nil {
		s.demand = demand.Of(s.bound)
	}
	d := spool.Design{Table: s.bound.Tables[relations[0]], Analyzed: len(s.bound.Relations) > 1 || s.bound.Groups}
	for _, relation := range relations {
		d.Columns = append(d.Columns, s.demand.Columns(relation)...)
		d.Keyed = d.Keyed || s.demand.NeedsKey(relation)
		d.Indexes = append(d.Indexes, s.demand.Indexes(relation)...)
	}
	slices.Sort(d.Columns)
	slices.SortFunc(d.Indexes, slices.Compare)
	d.Columns = slices.Compact(d.Columns)
	d.Indexes = slices.CompactFunc(d.Indexes, slices.Equal)
	return d
}

// spoolColumns spools one table, which comes after some and before others.
func (s *Statement) spoolColumns(ctx context.Context, read *fetch.Read, w *wholeTable, earlier, later []*wholeTable) (source, error) {
	design := s.design(w.relations)
	var stated, joined []*colread.Filter // by mention
	for _, relation := range w.relations {
		filter, err := s.demand.Filter(relation)
		if err != nil {
			return source{}, err
		}
		stated = append(stated, filter)
		for _, link := range s.demand.Links(relation) {
			filter = demand.All(matching(w.table, link, earlier), filter) // keys mostly leave fewer rows
		}
		joined = append(joined, filter)
	}
	q := colread.Query{Columns: design.Columns, Filter: demand.Any(joined...)}
	rows := read.Columns(ctx, w.Part, q, demand.Any(stated...))
	design.Unfiltered = q.Filter == nil
	if q.Filter != nil {
		rows = w.notingKeys(rows, s.linkedColumns(w, later))
	}
	return s.spool(ctx, design, rows)
}

// matching returns a filter for the rows that a link has a match for, or nil if its keys are not known.
func matching(t *schema.Table, link demand.Link, earlier []*wholeTable) *colread.Filter {
	at := slices.IndexFunc(earlier, func(w *wholeTable) bool { return slices.Contains(w.relations, link.Relation) })
	if at < 0 || earlier[at].keys[link.Other] == nil {
		return nil
	}
	keys, i := earlier[at].keys[link.Other], t.Index(link.Column)
	canonical := t.Columns[i].Canonical()
	var form []byte
	return &colread.Filter{Columns: []int{link.Column}, Passes: func(row schema.Row) bool {
		if row[i] == nil {
			return false
		}
		form = canonical(form[:0], row[i])
		return keys[string(form)]
	}}
}

// linkedColumns lists the columns of a table that some others must match.
func (s *Statement) linkedColumns(w *wholeTable, others []*wholeTable) (columns []int) {
	for _, other := range others {
		for _, relation := range other.relations {
			for _, link := range s.demand.Links(relation) {
				if slices.Contains(w.relations, link.Relation) && !slices.Contains(columns, link.Other) {
					columns = append(columns, link.Other)
				}
			}
		}
	}
	return columns
}

// notingKeys returns the same rows, which fill in the keys of some columns as they are read.
func (w *wholeTable) notingKeys(rows vault.Stream, columns []int) vault.Stream {
	const keyOverhead = 40 // in a map
	w.keys = map[int]map[string]bool{}
	for _, number := range columns {
		keys, i := map[string]bool{}, w.table.Index(number)
		w.keys[number] = keys
		canonical := w.table.Columns[i].Canonical()
		var form []byte
		size := 0
		rows = rows.Where(func(row vault.Row) bool {
			if row.Values[i] == nil || size > maxKeyBytes {
				return true
			}
			form = canonical(form[:0], row.Values[i])
			if !keys[string(form)] {
				keys[string(form)] = true
				size += keyOverhead + len(form)
			}
			if size > maxKeyBytes {
				delete(w.keys, number)
			}
			return true
		})
	}
	return rows
}
