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
	keys    *seal.Keys
	columns []*Column
}

// NewSource returns a reference to a table.
func NewSource(snapshot *vault.Snapshot, keys *seal.Keys) *Source {
	s := &Source{Snapshot: snapshot, keys: keys}
	for i := range snapshot.Table.Columns {
		c := &snapshot.Table.Columns[i]
		s.columns = append(s.columns, &Column{Column: c, Source: s, Index: i, Cells: cell.Of(c), stats: snapshot.Stats(c)})
	}
	return s
}

// Columns lists the table's columns.
func (s *Source) Columns() []*Column { return s.columns }

func (s *Source) page(c *Column, wide bool) token.Page {
	if wide {
		return token.Page{ID: s.keys.ValueID(s.Table.Number, c.Number), Wide: true}
	}
	return token.Page{ID: s.keys.ColumnID(s.Table.Number, c.Number)}
}

// An Access says what a statement needs of one reference to a table.
type Access struct {
	Source *Source
	// Obstacle, if not nil, is why the whole table is needed.
	Obstacle error
	// Otherwise the statement needs the first rows of each ranking, and the counts.
	Rankings []*Ranking
	Counts   []Count
	// Ordered is set if the statement asks for the first rows in some order.
	Ordered bool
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

// Token returns the token for k′ rows, or with no keys and k′ = 0 for a count.
// Its secrets are in the clear.
func (s *Source) Token(filter *Filter, keys []*Key, k int) *token.Token {
	t := &token.Token{Table: s.ID, Runs: s.Runs, K: k}
	if filter != nil {
		filter.appendTo(&t.Filter)
	}
	for _, key := range keys {
		t.Keys = append(t.Keys, key.token)
	}
	return t
}

// Exact reports whether the servers' order is certain to be PostgreSQL's.
func (r *Ranking) Exact() bool {
	return !r.Unsettled && !slices.ContainsFunc(r.Keys, func(k *Key) bool {
		return k.slack == nil || k.slack.Sign() != 0 || !k.faithful || !k.expr.exactly()
	})
}

// A Check works out how many of the servers' winners are certain to be first.
type Check struct {
	ranking   *Ranking
	exact     bool
	passing   int64
	values    [][]*cell.Number // of each row, by key
	last      []*cell.Number
	lastRow   schema.Row
	exhausted bool
}

// Check starts a check of one set of winners.
func (r *Ranking) Check() *Check { return &Check{ranking: r, exact: r.Exact()} }

// Add notes one of the winners.
func (c *Check) Add(row schema.Row) {
	r := c.ranking
	if r.Filter != nil && !r.Filter.holds(row) {
		c.exhausted = true // it won only because no passing row was left
		return
	}
	if c.passing++; c.exact {
		return
	}
	values, order := make([]*cell.Number, len(r.Keys)), 0
	for i, key := range r.Keys {
		if values[i] = key.expr.exact(row); order == 0 && c.last != nil {
			order = key.compare(values[i], c.last[i])
		}
	}
	if c.values = append(c.values, values); c.last == nil || order < 0 {
		c.last, c.lastRow = values, row.Clone()
	}
}

// Exhausted reports whether every row that passes the filter is among the winners.
func (c *Check) Exhausted() bool { return c.exhausted }

// Certain returns how many winners no other row can come before. The servers put
// every other row no higher than the last winner, so a winner is certain if it
// clears that one by more than all errors.
func (c *Check) Certain() (certain int64) {
	if c.exact {
		return c.passing
	}
	r := c.ranking
	for _, values := range c.values {
		outcome := level
		for i := 0; i < len(r.Keys) && outcome == level; i++ {
			outcome = r.Keys[i].judge(values[i], c.last[i], c.lastRow, i == len(r.Keys)-1 && !r.Unsettled)
		}
		if outcome == ahead || outcome == level && !r.Unsettled {
			certain++
		}
	}
	return certain
}
