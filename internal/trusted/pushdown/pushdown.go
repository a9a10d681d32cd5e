// Package pushdown finds what a statement asks of each table on its own.
//
// The sidecar runs the whole statement again, so the proxy may leave out any row
// that cannot change the answer, and may bring any that it likes. For each mention of
// an encrypted table, [Analyze] gives:
//
//   - conjuncts that every row which matters must pass (restrict.go);
//   - links: columns that must equal a column of some row of another mention;
//   - whether it leads a SELECT, whose first rows then come from its own (lead.go).
//
// It follows names through joins, subqueries and CTEs as PostgreSQL does (names.go,
// from.go). A name that it cannot place stays unknown, and what uses it narrows
// nothing. The expressions that it returns name only one table's bare columns.
package pushdown

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"blindrank/internal/trusted/meaning"
	"blindrank/internal/trusted/query"
)

// An Analysis is what a statement asks of its tables.
type Analysis struct {
	Mentions []Mention // by relation
	Leads    []Lead
}

// A Mention has what is true of each of a relation's rows that matters.
type Mention struct {
	Conjuncts []*pg.Node
	Links     []Link
}

// A Link says that a column equals another relation's, in one of the rows that the
// statement is given of that. Both are indexes into their tables' columns.
type Link struct {
	Column               int
	Parent, ParentColumn int
}

type analyzer struct {
	*meaning.Session
	Analysis
	blocks map[*pg.SelectStmt]*block
}

// A block is a SELECT, as the query around it sees it.
type block struct {
	input  *namespace // its FROM clause's
	output *namespace
}

// Analyze reads a statement that the sidecar has already bound.
func Analyze(s *meaning.Session) Analysis {
	a := &analyzer{Session: s, blocks: map[*pg.SelectStmt]*block{}}
	a.Mentions = make([]Mention, len(s.Relations))
	a.visit(s.Tree, nil)
	return a.Analysis
}

// visit analyses the statements in a tree, which can see some outer names.
func (a *analyzer) visit(tree proto.Message, outer *namespace) {
	query.Walk(tree, func(m proto.Message) bool {
		switch n := m.(type) {
		case *pg.SelectStmt:
			a.selection(n, outer)
		case *pg.UpdateStmt:
			names := a.change(n.WithClause, n.Relation, n.FromClause, n.WhereClause)
			a.visitAll(n.TargetList, names)
			a.visitAll(n.ReturningList, nil) // it sees new values, which no fetched row has
		case *pg.DeleteStmt:
			a.change(n.WithClause, n.Relation, n.UsingClause, n.WhereClause)
			a.visitAll(n.ReturningList, nil)
		case *pg.MergeStmt:
			a.merge(n)
		default:
			return true
		}
		return false
	})
}

func (a *analyzer) visitAll(nodes []*pg.Node, outer *namespace) {
	for _, node := range nodes {
		a.visit(node, outer)
	}
}

// selection analyses a SELECT, or a set operation or VALUES.
func (a *analyzer) selection(n *pg.SelectStmt, outer *namespace) {
	a.visit(n.WithClause, outer)
	names := a.fromList(n.FromClause, outer)
	a.visit(n.Larg, outer)
	a.visit(n.Rarg, outer)
	a.visitAll(slices.Concat(n.TargetList, n.DistinctClause, n.GroupClause, n.WindowClause, n.SortClause, n.ValuesLists), names)
	a.visitAll([]*pg.Node{n.WhereClause, n.HavingClause, n.LimitCount, n.LimitOffset}, names)
	a.restrict(n.WhereClause, names, names.filterable)
	a.filterLeader(n.WhereClause, names)

	b := &block{input: names, output: a.outputs(n, names)}
	a.blocks[n] = b
	a.findLead(n, b)
}

// change analyses the rows that an UPDATE or a DELETE meets, and returns their names.
func (a *analyzer) change(with *pg.WithClause, target *pg.RangeVar, others []*pg.Node, where *pg.Node) *namespace {
	a.visit(with, nil)
	names := beside(a.table(target), a.fromList(others, nil))
	a.visit(where, names)
	a.restrict(where, names, names.filterable)
	return names
}

// merge analyses a MERGE, which meets only the target's rows that match, unless it asks for the rest.
func (a *analyzer) merge(n *pg.MergeStmt) {
	a.visit(n.WithClause, nil)
	target := a.table(n.Relation)
	names := beside(target, a.fromList([]*pg.Node{n.SourceRelation}, nil))
	a.visit(n.JoinCondition, names)
	a.visitAll(slices.Concat(n.MergeWhenClauses, n.ReturningList), nil)
	wantsUnmatched := slices.ContainsFunc(n.MergeWhenClauses, func(when *pg.Node) bool {
		return when.GetMergeWhenClause().MatchKind == pg.MergeMatchKind_MERGE_WHEN_NOT_MATCHED_BY_SOURCE
	})
	if !wantsUnmatched {
		a.restrict(n.JoinCondition, names, target.filterable)
	}
}
