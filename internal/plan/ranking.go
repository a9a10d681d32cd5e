package plan

import (
	"slices"

	"blindrank/internal/cell"
	"blindrank/internal/query"
	"blindrank/internal/schema"
	"blindrank/internal/seal"
	"blindrank/internal/token"
	"blindrank/internal/vault"
)

// minK is the least k′. Rounding k up keeps LIMIT 1 and then LIMIT 2 from
// spelling out an order to S1.
const (
	minK = 16
	maxK = 1 << 30
)

// Padded returns k′ for a number of rows.
func Padded(rows int64) int { return seal.Padded(int(min(rows, maxK)), minK) }

// A Source is one reference to a table, in a statement's snapshot.
type Source struct {
	*vault.Snapshot
	// Optional is set if a join may have no row of it, and so NULL in every column.
	Optional bool

	keys        *seal.Keys
	hasher      *seal.Tagger
	columns     []*Column
	index, base int // of the table in its join, and of its first column in the join's row
}

// NewSource returns a reference to a table.
func NewSource(snapshot *vault.Snapshot, keys *seal.Keys) *Source {
	s := &Source{Snapshot: snapshot, keys: keys, hasher: keys.Hasher()}
	for i := range snapshot.Table.Columns {
		c := &snapshot.Table.Columns[i]
		s.columns = append(s.columns, &Column{Column: c, Source: s, Index: i, Cells: cell.Of(c), stats: snapshot.Stats(c)})
	}
	return s
}

// Columns lists the table's columns.
func (s *Source) Columns() []*Column { return s.columns }

// addend returns a term of no weight that reads one of the column's pages.
func (c *Column) addend(wide bool) token.Addend {
	s := c.Source
	if wide {
		return token.Addend{Table: s.index, Page: token.Page{ID: s.keys.ValueID(s.Table.Number, c.Number), Wide: true}}
	}
	return token.Addend{Table: s.index, Page: token.Page{ID: s.keys.ColumnID(s.Table.Number, c.Number)}}
}

func (c *Column) nullable() bool { return !c.NotNull || c.Source.Optional }

// An Access says what a statement needs of some references to tables.
type Access struct {
	*Join
	Relations []int // the statement's, for each of the join's sources
	// Obstacle, if not nil, is why the whole tables are needed.
	Obstacle error
	// Otherwise the statement needs the rows with some keys, if Lookups is not
	// nil, or else the first rows of each ranking, and the counts.
	Lookups  []Lookup
	Rankings []*Ranking
	Counts   []Count
	// Ordered is set if the statement asks for the first rows in some order.
	Ordered bool
}

// A Lookup is some values of a unique key.
type Lookup struct {
	Key    schema.UniqueKey
	Values []schema.Key
}

// A Count is a call of count, to be replaced by the servers' answer.
type Count struct {
	Call   query.Span
	Filter *Filter // nil counts every row
}

// A Ranking is the first Rows of those that pass Filter, in the order of Keys.
type Ranking struct {
	Filter *Filter // or nil
	Keys   []*Key
	Rows   int64
	// Unsettled is set if rows that tie in every key are not interchangeable:
	// there are more keys, which the servers cannot rank by, or WITH TIES.
	Unsettled bool
	// Provisional is set if Rows is only what the client has asked for so far.
	Provisional bool
}

// Exact reports whether the servers' order is certain to be PostgreSQL's.
func (r *Ranking) Exact() bool {
	return !r.Unsettled && !slices.ContainsFunc(r.Keys, func(k *Key) bool { return !k.exact() })
}

// maxChecked bounds the rows of a join of winners that Certain will look at.
const maxChecked = 1 << 18

// Certain returns how many rows are sure to come first, given k winners of each
// table, and whether those are all that pass the filter.
//
// The servers put every other row no higher than their last winner, which is no
// higher than the k-th row here. A row is certain if it clears that one by more
// than all errors.
func (r *Ranking) Certain(j *Join, fetched [][]vault.Row, k int) (certain int64, all bool) {
	rows, all := r.certain(j, fetched, k)
	return int64(len(rows)), all
}

type candidate struct {
	row    schema.Row
	values []*cell.Number // by key
}

func (r *Ranking) certain(j *Join, fetched [][]vault.Row, k int) (certain []candidate, all bool) {
	var candidates []candidate
	j.rows(fetched, func(row schema.Row) bool {
		if r.Filter == nil || r.Filter.holds(row) {
			c := candidate{row: slices.Clone(row)}
			for _, key := range r.Keys {
				c.values = append(c.values, key.expr.exact(row))
			}
			candidates = append(candidates, c)
		}
		return len(candidates) <= maxChecked
	})
	if len(candidates) < k {
		return candidates, true
	} else if len(candidates) > maxChecked {
		return nil, false
	}
	slices.SortFunc(candidates, func(a, b candidate) (order int) {
		for i := 0; i < len(r.Keys) && order == 0; i++ {
			order = r.Keys[i].compare(b.values[i], a.values[i])
		}
		return order
	})
	last := candidates[k-1]
	for _, c := range candidates[:k] {
		outcome := tied
		for i := 0; i < len(r.Keys) && outcome == tied; i++ {
			outcome = r.Keys[i].judge(c.values[i], last.values[i], last.row, i == len(r.Keys)-1 && !r.Unsettled)
		}
		if outcome == ahead || outcome == tied && !r.Unsettled {
			certain = append(certain, c)
		}
	}
	return certain, false
}
