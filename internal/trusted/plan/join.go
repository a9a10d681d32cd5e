package plan

import (
	"errors"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5/pgtype"

	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/cell"
	"blindrank/internal/trusted/schema"
)

// A Join is the tables of one FROM clause, as a tree. One table is a join too.
// Its row is the tables' rows end to end.
type Join struct {
	Sources []*Source
	links   []link // by source
	width   int    // of a row

	// cycles has the equalities that the tree does not use, and cycleFilter tests them.
	cycles      []Equality
	cycleFilter *Filter
}

// A link ties a table to its parent.
type link struct {
	parent int        // the root is its own
	on     []Equality // own column first
	filter *Filter    // on the table alone, or nil
	unique bool       // a parent's row matches at most one row, here and below
}

// An Equality is one between columns of two tables.
type Equality [2]*Column

// NewJoin numbers some sources and their columns. It must come before any
// expression over them. Those that are Optional are on the right of a LEFT JOIN.
func NewJoin(sources []*Source) *Join {
	j := &Join{Sources: sources, links: make([]link, len(sources))}
	for i, source := range sources {
		source.index = i
		source.joined = len(sources) > 1
		source.base = j.width
		for _, column := range source.columns {
			column.Index = j.width
			j.width++
		}
	}
	return j
}

// Comparable reports whether two columns are equal just where their order cells are.
func (e Equality) Comparable() bool {
	a, b := e[0], e[1]
	switch texts := []uint32{a.BaseType, b.BaseType}; {
	case a.Cells.Kind == cell.Hashed && b.Cells.Kind == cell.Hashed:
		// A varchar that meets a char(n) loses trailing spaces that its hash has kept.
		return a.BaseType == b.BaseType || IsText(a.BaseType) && IsText(b.BaseType) && slices.Contains(texts, pgtype.TextOID)
	case a.Cells.Kind.IsInteger():
		return b.Cells.Kind.IsInteger()
	}
	// A shared cell is odd, and so never equals the cell of a value that was not rounded.
	return a.Cells.Kind.Ordered() && a.Cells == b.Cells && (!a.stats.Rounded || !b.stats.Rounded)
}

// match returns the two sums that the servers compare.
func (e Equality) match() token.Match {
	width := matchWidth(e[0], e[1])
	return token.Match{Own: e[0].orderCells(width), Parent: e[1].orderCells(width)}
}

// matchWidth returns how many low bits of two columns' order cells decide whether they are equal.
func matchWidth(a, b *Column) int {
	if a.Cells.Kind == cell.Hashed {
		return 64
	}
	return a.measured().OrderWidth(a.stats.Order.Union(b.stats.Order))
}

// Filter returns the equality, or its negation, as a test.
func (e Equality) Filter(negated bool) *Filter {
	m := e.match()
	m.Parent.Terms[0].Weight = -1 // test their difference for 0
	m.Own.Terms = append(m.Own.Terms, m.Parent.Terms[0])
	return &Filter{step: token.Step{Op: token.Equal, Enable: true, Flip: negated}, sum: m.Own, holds: func(row schema.Row) bool {
		a, present := e[0].key(row)
		b, alsoPresent := e[1].key(row)
		return present && alsoPresent && (a == b) != negated
	}}
}

// between returns the equalities of a child with a parent, the child's column first.
func between(child, parent *Source, all []Equality) (on []Equality) {
	for _, e := range all {
		if e[0].Source == parent && e[1].Source == child {
			e = Equality{e[1], e[0]}
		}
		if e[0].Source == child && e[1].Source == parent {
			on = append(on, e)
		}
	}
	return on
}

// unique reports whether the equalities cover one of the child's unique keys.
func unique(child *Source, on []Equality) bool {
	return slices.ContainsFunc(child.Table.UniqueKeys, func(key schema.UniqueKey) bool {
		return !slices.ContainsFunc(key.Columns, func(number int) bool {
			return !slices.ContainsFunc(on, func(e Equality) bool { return e[0].Number == number })
		})
	})
}

// Restrict filters a table before the join.
func (j *Join) Restrict(source *Source, filter *Filter) {
	l := &j.links[source.index]
	l.filter = Both(l.filter, filter)
}

// Attach ties an optional table to the one that its ON clause matches it with.
func (j *Join) Attach(source *Source, on []Equality) error {
	for _, parent := range j.Sources {
		if own := between(source, parent, on); len(own) == len(on) && unique(source, own) {
			l := &j.links[source.index]
			*l = link{parent: parent.index, on: own, filter: l.filter, unique: true}
			return nil
		}
	}
	return fmt.Errorf("table %q is LEFT JOINed other than to one table by a unique key", source.Table.Name)
}

// Connect makes a tree of the tables that are not optional, and returns a
// filter, or nil, for the equalities that it does not use. It picks the root
// from which most tables are reached by a unique key, as those need no expansion.
func (j *Join) Connect(all []Equality) (rest *Filter, err error) {
	var best []link
	fewest, rows := len(j.Sources)+1, 0
	for _, root := range j.Sources {
		if root.Optional {
			continue
		}
		if links, many := j.grow(root, all); many < fewest || many == fewest && root.Rows > rows {
			best, fewest, rows = links, many, root.Rows
		}
	}
	if best == nil {
		return nil, errors.New("the join has no table that is always there")
	}
	j.links = best
	for _, e := range all {
		a, b := e[0].Source.index, e[1].Source.index
		if j.links[a].parent != b && j.links[b].parent != a {
			rest = Both(rest, e.Filter(false))
			j.cycles = append(j.cycles, e)
		}
	}
	j.cycleFilter = rest
	return rest, nil
}

// grow builds a tree from a root, by the best link at each step, and counts the
// links that need an expansion.
func (j *Join) grow(root *Source, all []Equality) (links []link, many int) {
	links = slices.Clone(j.links)
	links[root.index] = link{parent: root.index, filter: links[root.index].filter}
	// A unique key is best, then any equality, and last a cross join.
	quality := func(l link) int {
		if l.unique {
			return 2
		}
		return min(len(l.on), 1)
	}
	for tree := []*Source{root}; ; {
		var next *Source
		var best link
		for _, child := range j.Sources {
			for _, parent := range tree {
				on := between(child, parent, all)
				l := link{parent.index, on, links[child.index].filter, unique(child, on)}
				if !child.Optional && !slices.Contains(tree, child) && (next == nil || quality(l) > quality(best)) {
					next, best = child, l
				}
			}
		}
		if next == nil {
			break
		}
		tree = append(tree, next)
		links[next.index] = best
		// Rows multiply at this link, so they do at every link above it.
		for at := best.parent; !best.unique && at != root.index; at = links[at].parent {
			links[at].unique = false
		}
	}
	for i, l := range links {
		if !l.unique && i != root.index {
			many++
		}
	}
	return links, many
}

// Expands reports whether the servers open the join's padded size.
func (j *Join) Expands() bool {
	for i, l := range j.links {
		if !l.unique && l.parent != i {
			return true
		}
	}
	return false
}

func (j *Join) root() *Source {
	at := 0
	for j.links[at].parent != at {
		at = j.links[at].parent
	}
	return j.Sources[at]
}

// Largest returns the number of rows in the largest table.
func (j *Join) Largest() (rows int) {
	for _, source := range j.Sources {
		rows = max(rows, source.Rows)
	}
	return rows
}

// Token returns the token for the first k′ rows. Its secrets are in the clear.
func (j *Join) Token(filter *Filter, keys []*Key, k int) *token.Token {
	t := j.token(token.Top, filter)
	t.K = k
	for _, key := range keys {
		t.Keys = append(t.Keys, key.Token())
	}
	return t
}

// CountToken returns the token that counts the rows that pass a filter.
func (j *Join) CountToken(filter *Filter) *token.Token { return j.token(token.Count, filter) }

func (j *Join) token(operation token.Operation, filter *Filter) *token.Token {
	t := &token.Token{Operation: operation, Filter: filter.Token()}
	for i, source := range j.Sources {
		l := j.links[i]
		table := token.Table{
			ID: source.ID, Runs: source.Runs, Parent: l.parent, Filter: l.filter.Token(), Unique: l.unique, Optional: source.Optional,
		}
		for _, e := range l.on {
			table.On = append(table.On, e.match())
		}
		t.Tables = append(t.Tables, table)
	}
	return t
}
