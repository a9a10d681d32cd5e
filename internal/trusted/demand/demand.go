// Package demand finds what a statement needs of the tables that it reads whole: which
// columns, which rows, and which indexes.
//
// The sidecar still runs every condition. So what is left out here need only be of no use
// to the statement, and whatever this package does not understand it keeps.
package demand

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/trusted/cell"
	"blindrank/internal/trusted/colread"
	"blindrank/internal/trusted/meaning"
	"blindrank/internal/trusted/pushdown"
	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/schema"
)

// A Demand is one statement's.
type Demand struct {
	bound    *query.Bound
	session  *meaning.Session
	usage    *usage
	mentions []mention // by relation
	asked    int       // constants so far
}

// A mention has what each of a relation's rows must pass, to be of any use there.
type mention struct {
	conditions []condition
	links      []Link
	indexes    [][]int
}

type condition struct {
	*scope
	node *pg.Node
}

// A Link says that a row is of no use unless its Column equals Other in some row of another
// of the statement's relations. Equal values have the same canonical form.
type Link struct {
	Column, Other int // by number
	Relation      int // the other
}

// Of analyses a statement.
func Of(b *query.Bound) *Demand {
	d := &Demand{bound: b, session: meaning.New(b), usage: usageOf(b), mentions: make([]mention, len(b.Relations))}
	w := walker{Demand: d, joinable: map[*pg.SubLink]bool{}}
	w.walk(b.Tree, nil, once)
	for relation, m := range pushdown.Analyze(d.session).Mentions {
		d.link(relation, m.Links)
	}
	return d
}

// Columns returns the numbers of the columns that the statement may use of a relation.
func (d *Demand) Columns(relation int) []int { return d.usage.columns(relation) }

// Links returns a relation's.
func (d *Demand) Links(relation int) []Link { return d.mentions[relation].links }

// Indexes returns lists of columns by which a subquery looks a relation's rows up, over and over.
func (d *Demand) Indexes(relation int) [][]int { return d.mentions[relation].indexes }

// Filter returns a test that every row of a relation passes that the statement needs, or nil.
// It may have the sidecar compute constants, and an error is the statement's.
func (d *Demand) Filter(relation int) (*colread.Filter, error) {
	var all []*colread.Filter
	for _, c := range d.mentions[relation].conditions {
		all = append(all, (&tester{d, c.scope, relation}).condition(c.node, false))
	}
	return All(all...), d.session.Failure
}

// NeedsKey reports whether a GROUP BY may rely on a relation's primary key.
func (d *Demand) NeedsKey(relation int) bool {
	t := d.bound.Tables[relation]
	i := slices.IndexFunc(t.UniqueKeys, func(key schema.UniqueKey) bool { return key.Primary })
	if !d.bound.Groups || i < 0 {
		return false
	}
	used, grouped := d.Columns(relation), groupedNames(d.bound)
	node := d.bound.Relations[relation].Node
	// Its own alias, or that of a join around it, may give the key's columns other names.
	anyName := grouped[""] || d.usage.whole[node] || len(node.GetAlias().GetColnames()) > 0
	return !slices.ContainsFunc(t.UniqueKeys[i].Columns, func(number int) bool {
		return !slices.Contains(used, number) || !anyName && !grouped[t.Columns[t.Index(number)].Name]
	})
}

// restrict notes a clause that some relations' rows must pass.
func (d *Demand) restrict(s *scope, clause *pg.Node, relations []int, runs context) {
	if clause == nil {
		return
	}
	for _, relation := range relations {
		m := &d.mentions[relation]
		m.conditions = append(m.conditions, condition{s, clause})
		if index := d.lookedUpBy(s, clause, relation, runs); index != nil {
			m.indexes = append(m.indexes, index)
		}
	}
}

// link keeps those of a relation's links that canonical forms can test.
func (d *Demand) link(relation int, links []pushdown.Link) {
	for _, l := range links {
		own, other := &d.bound.Tables[relation].Columns[l.Column], &d.bound.Tables[l.Parent].Columns[l.ParentColumn]
		if equalAlike(own, other) {
			m := &d.mentions[relation]
			m.links = append(m.links, Link{Column: own.Number, Other: other.Number, Relation: l.Parent})
		}
	}
}

// equalAlike reports whether two columns' values are equal just when their canonical forms are.
func equalAlike(a, b *schema.Column) bool {
	integers := cell.Of(a).Kind.IsInteger() && cell.Of(b).Kind.IsInteger()
	return a.Canonical() != nil && b.Canonical() != nil && (a.BaseType == b.BaseType || integers || a.Varying() && b.Varying())
}

// lookedUpBy returns the columns of a relation that a clause compares with an outer query's
// values: those tested for equality, or else one that is ordered.
func (d *Demand) lookedUpBy(s *scope, clause *pg.Node, relation int, runs context) []int {
	const most = 2 // more seldom narrow a look-up, and long values must fit an index's entry
	var equal, ordered []int
	for _, conjunct := range conjuncts(clause) {
		e := conjunct.GetAExpr()
		wanted, compares := comparisons[query.BuiltinName(e.GetName())]
		if !compares || e.Kind != pg.A_Expr_Kind_AEXPR_OP || wanted == less|greater {
			continue
		}
		for _, sides := range [][2]*pg.Node{{e.Lexpr, e.Rexpr}, {e.Rexpr, e.Lexpr}} {
			switch c := s.find(sides[0]); {
			case c == nil || c.relation != relation || cell.Of(c.Column).Kind == cell.Opaque || !s.correlated(sides[1]):
			case wanted == same:
				equal = append(equal, c.Number)
			default:
				ordered = append(ordered, c.Number)
			}
		}
	}
	// PostgreSQL may take a hash join to be needless, and then reads the spool once for each outer row.
	// With an index that the table has, it fares no worse than it would on the table.
	indexed := func(tree schema.Tree) bool { return slices.Contains(equal, tree.Keys[0].Column) }
	switch {
	case runs == once || runs == joinable && equal != nil && !slices.ContainsFunc(d.bound.Tables[relation].Trees, indexed):
		return nil
	case equal != nil:
		return equal[:min(len(equal), most)]
	}
	return ordered[:min(len(ordered), 1)]
}

// All returns the AND of filters. A nil one passes every row.
func All(filters ...*colread.Filter) *colread.Filter {
	return combine(slices.DeleteFunc(slices.Clone(filters), func(f *colread.Filter) bool { return f == nil }), false)
}

// Any returns the OR of one filter or more.
func Any(filters ...*colread.Filter) *colread.Filter {
	if slices.Contains(filters, nil) {
		return nil
	}
	return combine(filters, true)
}

// combine returns a filter whose outcome is decisive if any operand's is.
func combine(operands []*colread.Filter, decisive bool) *colread.Filter {
	switch len(operands) {
	case 0:
		return nil
	case 1:
		return operands[0]
	}
	var columns []int
	for _, f := range operands {
		columns = append(columns, f.Columns...)
	}
	slices.Sort(columns)
	combined := &colread.Filter{Columns: slices.Compact(columns), Passes: func(row schema.Row) bool {
		for _, f := range operands {
			if f.Passes(row) == decisive {
				return decisive
			}
		}
		return !decisive
	}}
	if !decisive {
		combined.Conjuncts = operands
	}
	return combined
}
