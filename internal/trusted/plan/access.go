package plan

import (
	"slices"

	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/seal"
)

// These bound k′. Rounding k up keeps LIMIT 1 and then LIMIT 2 from spelling
// out an order to S1.
const (
	minK = 16
	maxK = 1 << 30
)

// Padded returns k′ for a number of rows.
func Padded(rows int64) int { return seal.Padded(int(min(rows, maxK)), minK) }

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
	Counts   []*Count
	Totals   []*Total // are worked out from the Counts
	// Uncounted is how many rows an OFFSET keeps from the one count.
	Uncounted int64
	// Index, if not nil, may find the rows instead, even past an Obstacle.
	Index *IndexRead
	// Selection, if not nil, may yet clear an Obstacle.
	Selection *Selection
	// Ordered is set if the statement asks for the first rows in some order.
	Ordered bool
	// TieBreaks keep the sidecar's order the same from one page of rows to the next.
	TieBreaks []TieBreak
}

// Indexed reports whether an index is to find the rows.
func (a *Access) Indexed() bool { return a.Index != nil && a.Index.Chosen }

// A Lookup is some values of a unique key.
type Lookup struct {
	Key    schema.UniqueKey
	Values []schema.Key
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
