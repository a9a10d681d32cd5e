package rewrite

import (
	"cmp"
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/trusted/btree"
	"blindrank/internal/trusted/plan"
	"blindrank/internal/trusted/schema"
)

// maxRankedRanges bounds the ranges of a ranking, each of which gives as many entries as it wants.
const maxRankedRanges = 64

// A fit is what one B-tree can do of a table's conjuncts.
type fit struct {
	*planner
	source    *plan.Source
	tree      *schema.Tree
	conjuncts []conjunct

	prefixes []schema.Row // every combination of the values that its first keys may have
	pinned   int          // how many keys that is
	next     btree.Condition
	settled  []bool // by conjunct: every entry in those ranges passes it
}

// fits returns what each of a table's B-trees can do, the most selective first.
func (s *scope) fits(source *plan.Source, conjuncts []conjunct) (fits []*fit) {
	for _, tree := range btree.Trees(source.Table) {
		f := &fit{planner: s.planner, source: source, tree: tree, conjuncts: conjuncts, settled: make([]bool, len(conjuncts))}
		if f.usable() {
			f.narrow()
			fits = append(fits, f)
		}
	}
	slices.SortStableFunc(fits, func(a, b *fit) int { return slices.Compare(b.merit(), a.merit()) })
	return fits
}

// merit guesses from its shape alone how few entries a fit has. It is all zeros if it has them all.
func (f *fit) merit() []int {
	count := func(holds bool) int {
		if holds {
			return 1
		}
		return 0
	}
	whole := f.pinned == f.tree.Sorted
	return []int{count(whole && f.tree.Unique), f.pinned, count(f.next.Low != nil) + count(f.next.High != nil), count(f.tree.Predicate != ""), count(whole)}
}

func (f *fit) selective() bool { return slices.Max(f.merit()) > 0 }

// indexRead returns how a B-tree could find the rows of a table that pass some conjuncts, or nil.
func (s *scope) indexRead(source *plan.Source, conjuncts []conjunct) *plan.IndexRead {
	fits := s.fits(source, conjuncts)
	if len(fits) == 0 || !fits[0].selective() {
		return nil
	}
	f := fits[0]
	return &plan.IndexRead{Query: btree.Query{Tree: f.tree, Pinned: f.pinned, Ranges: btree.Ranges(f.tree, f.prefixes, f.next, false)}}
}

// indexRanking returns how a B-tree could find the first rows of a SELECT of one table, or nil.
func (s *scope) indexRanking() *plan.IndexRead {
	sorted := s.sorter()
	var limit plan.Ranking
	if s.limit(&limit, len(sorted.SortClause) > 0) != nil || limit.Provisional {
		return nil
	}
	fits := s.fits(s.from.sources[0], s.from.conjuncts)
	for _, f := range fits {
		if f.pinned < fits[0].pinned { // an equality is likelier to leave few rows than a filter is to pass soon
			break
		}
		if read := f.ranking(sorted); read != nil {
			read.Rows = limit.Rows
			read.Unsettled = read.Unsettled || s.LimitOption == pg.LimitOption_LIMIT_OPTION_WITH_TIES
			return read
		}
	}
	return nil
}

// ranking returns a read in a scope's order, or nil if the tree is of no help with that.
func (f *fit) ranking(sorted *scope) *plan.IndexRead {
	read := &plan.IndexRead{Query: btree.Query{Tree: f.tree, Pinned: f.pinned}, Limited: true, Unordered: len(sorted.SortClause) == 0}
	if read.Unordered {
		for k, key := range f.tree.Keys[:f.tree.Sorted] {
			read.Order = append(read.Order, btree.SortKey{Key: k, Descending: key.Descending, NullsFirst: key.NullsFirst})
		}
	} else {
		read.Order = f.order(sorted)
		read.Unsettled = len(read.Order) < len(sorted.sortKeys())
	}
	nullsApart := f.follow(&read.Query)
	helps := read.Along > 0 || f.pinned > 0 && !read.Unsettled
	if !helps || read.Unordered && !f.selective() || len(f.prefixes) > maxRankedRanges {
		return nil
	}
	read.Ranges = btree.Ranges(f.tree, f.prefixes, f.next, nullsApart)

	var rest []string
	for i, c := range f.conjuncts {
		if f.settled[i] {
			continue
		}
		sql, ok := c.scope.overTable(c.node, f.source)
		if !ok {
			return nil
		}
		if f.tree.Predicate == "" || !f.implies(f.tree.Predicate, sql) {
			rest = append(rest, sql)
		}
	}
	read.Residual = strings.Join(rest, " AND ")
	return read
}

// order returns a scope's first sort keys, for as long as the tree's entries have them.
func (f *fit) order(sorted *scope) (order []btree.SortKey) {
	for _, item := range sorted.sortKeys() {
		by := item.GetSortBy()
		node, err := sorted.sortExpression(by.Node)
		if err != nil || by.SortbyDir == pg.SortByDir_SORTBY_USING {
			break
		}
		k := slices.IndexFunc(f.tree.Keys, func(key schema.TreeKey) bool { return key.Natural && f.isKey(sorted, node, &key) })
		if k < 0 {
			break
		}
		descending, nullsFirst := direction(by)
		order = append(order, btree.SortKey{Key: k, Descending: descending, NullsFirst: nullsFirst})
	}
	return order
}

// follow finds how far the tree is in a query's order, and which way. It reports whether that
// needs the first key's NULLs read apart, as they are at the other end.
func (f *fit) follow(q *btree.Query) (nullsApart bool) {
	for _, by := range q.Order {
		if by.Key < f.pinned {
			continue
		}
		key := &f.tree.Keys[by.Key]
		backward := by.Descending != key.Descending
		misplaced := by.NullsFirst != key.NullsFirst != backward && !cmp.Or(f.column(key), &schema.Column{}).NotNull
		if by.Key != f.pinned+q.Along || by.Key >= f.tree.Sorted || q.Along > 0 && (backward != q.Backward || misplaced) {
			break
		}
		nullsApart = nullsApart || misplaced
		q.Backward = backward
		q.Along++
	}
	return nullsApart
}

// column returns the one that a key is, or nil for an expression.
func (f *fit) column(key *schema.TreeKey) *schema.Column {
	if key.Column == 0 {
		return nil
	}
	return &f.source.Table.Columns[f.source.Table.Index(key.Column)]
}
