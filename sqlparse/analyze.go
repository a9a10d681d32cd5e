package sqlparse

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"blindrank/internal/trusted/query"
)

var systemColumns = []string{"ctid", "xmin", "xmax", "cmin", "cmax", "tableoid"}

// An analyzer collects what a statement mentions.
type analyzer struct {
	*query.Statement
	tokens  tokens
	inserts map[*pg.RangeVar]bool // targets, and whether they have ON CONFLICT
	locking map[*pg.RangeVar]*pg.LockingClause
	ctes    []cte // in scope, innermost last

	// returned has the columns in an INSERT's RETURNING, where xmax tells new rows from updated ones.
	returned map[*pg.ColumnRef]bool

	isolated   []*pg.SubLink
	hasColumns bool
}

type cte struct {
	*pg.CommonTableExpr
	recursive bool
}

func analyze(src *source, tree *pg.Node, start, end int) *query.Statement {
	statement := &query.Statement{
		SQL:      src.text[start:end],
		Tree:     tree,
		Offset:   start,
		Words:    map[string]bool{},
		CTEs:     map[*pg.RangeVar]*pg.CommonTableExpr{},
		Totals:   map[*pg.FuncCall]query.Span{},
		Orders:   map[*pg.SelectStmt]query.Span{},
		Position: func(p int32) int32 { return src.position(start, p) },
	}
	a := analyzer{Statement: statement, tokens: src.tokens, inserts: map[*pg.RangeVar]bool{}, locking: map[*pg.RangeVar]*pg.LockingClause{}}
	a.returned = map[*pg.ColumnRef]bool{}
	query.Walk(tree, a.visit)
	slices.Sort(a.Functions)
	a.Functions = slices.Compact(a.Functions)
	if len(a.Relations) > 1 || len(a.Relations) == 1 && (a.hasColumns || a.Locks) {
		a.findReferences()
	}
	// The planner would evaluate these queries' constants under the session's settings.
	for _, link := range a.isolated {
		link.Subselect = nil
	}
	return statement
}

func (a *analyzer) visit(m proto.Message) bool {
	switch n := m.(type) {
	case *pg.SelectStmt:
		a.Groups = a.Groups || len(n.GroupClause) > 0
		a.lock(n)
		a.noteOrder(n)
		return a.scope(n, n.WithClause, nil)
	case *pg.InsertStmt:
		a.inserts[n.Relation] = n.OnConflictClause != nil
		a.noteReturned(n.ReturningList)
		return a.scope(n, n.WithClause, n.Relation)
	case *pg.UpdateStmt:
		return a.scope(n, n.WithClause, n.Relation)
	case *pg.DeleteStmt:
		return a.scope(n, n.WithClause, n.Relation)
	case *pg.MergeStmt:
		return a.scope(n, n.WithClause, n.Relation)
	case *pg.CopyStmt:
		if n.IsFrom {
			a.inserts[n.Relation] = false
			return a.scope(n, nil, n.Relation)
		}
	case *pg.RangeVar:
		a.read(n)
		return false
	case *pg.LockingClause: // its names are those of FROM items
		a.Locks = true
		return false
	case *pg.MultiAssignRef:
		// In SET (a, b) = source, each column has a copy of the one source.
		return n.Colno == 1
	case *pg.CurrentOfExpr:
		a.CurrentOf = true
	case *pg.A_Const:
		a.Literals = a.Literals || n.Isnull || n.GetSval() != nil
	case *pg.IntoClause:
		a.Into = true
	case *pg.RangeTableSample:
		a.Samples = true
	case *pg.FuncCall:
		a.call(n)
	case *pg.A_Indirection:
		a.Functions = append(a.Functions, query.Names(n.Indirection)...)
	case *pg.ColumnRef:
		a.column(n)
		return false
	case *pg.String:
		a.Words[n.Sval] = true
	}
	return true
}

// scope walks a statement that may define CTEs and write to a target. A CTE
// hides a table from the CTEs after it, or from all if they are RECURSIVE, but
// is never a target.
func (a *analyzer) scope(statement proto.Message, with *pg.WithClause, target *pg.RangeVar) bool {
	outer := len(a.ctes)
	for _, node := range with.GetCtes() {
		if !with.Recursive {
			query.Walk(node, a.visit)
		}
		a.ctes = append(a.ctes, cte{node.GetCommonTableExpr(), with.Recursive})
	}
	query.Children(statement, func(child proto.Message) {
		switch {
		case child == proto.Message(target):
			a.relation(target, true)
		case child != proto.Message(with) || with.Recursive:
			query.Walk(child, a.visit)
		}
	})
	a.ctes = a.ctes[:outer]
	return false
}

func (a *analyzer) read(n *pg.RangeVar) {
	for _, c := range slices.Backward(a.ctes) {
		if n.Schemaname == "" && c.Ctename == n.Relname {
			if !c.recursive {
				a.CTEs[n] = c.CommonTableExpr
			}
			return
		}
	}
	a.relation(n, false)
}

func (a *analyzer) call(n *pg.FuncCall) {
	name := query.FunctionName(n)
	a.Functions = append(a.Functions, name)
	if name == "count" || name == "sum" || name == "avg" {
		a.Totals[n] = a.throughBrackets(n.Location)
	}
	if name == query.Isolator && len(n.Args) == 3 && n.Args[2].GetSubLink() != nil {
		link := n.Args[2].GetSubLink()
		a.isolated = append(a.isolated, link)
		a.Isolated = append(a.Isolated, a.throughBrackets(link.Location))
	}
}

// throughBrackets returns the span from a location to the end of the next pair of brackets.
func (a *analyzer) throughBrackets(location int32) query.Span {
	depth := 0
	for _, t := range a.tokens[a.tokens.at(location):] {
		switch t.kind {
		case openParen:
			depth++
		case closeParen:
			depth--
			if depth == 0 {
				return query.Span{Start: int(location) - a.Offset, End: t.End - a.Offset}
			}
		}
	}
	return query.Span{}
}

func (a *analyzer) relation(n *pg.RangeVar, written bool) {
	a.Words[n.Relname], a.Words[n.Schemaname] = true, true
	r := query.Relation{Node: n, Written: written, Locking: a.locking[n]}
	r.Upserts, r.Inserts = a.inserts[n]
	if ts := a.tokens; n.Location > 0 {
		first := ts.at(n.Location)
		next := ts.afterName(first)
		for ts.kind(next) == dot {
			next = ts.afterName(next + 1)
		}
		switch {
		case ts.kind(first-1) == pg.Token_ONLY:
			first--
		case ts.kind(first-1) == openParen && ts.kind(first-2) == pg.Token_ONLY:
			first, next = first-2, next+1
		case ts.kind(next) == star:
			next++
		}
		r.Command = ts.kind(first-1) == pg.Token_TABLE
		if r.Command {
			first--
		}
		r.Span = a.span(first, next)
		r.Isolated = slices.ContainsFunc(a.Isolated, func(s query.Span) bool { return s.Start < r.Span.Start && r.Span.Start < s.End })
	}
	a.Relations = append(a.Relations, r)
}

// span runs from token first up to token next, or to the statement's end. The
// lexer does not give the end of every kind of identifier.
func (a *analyzer) span(first, next int) query.Span {
	end := len(a.SQL)
	if next < len(a.tokens) {
		end = min(end, a.tokens[next].Start-a.Offset)
	}
	return query.Span{Start: a.tokens[first].Start - a.Offset, End: end}
}

func (a *analyzer) noteReturned(items []*pg.Node) {
	for _, item := range items {
		query.Walk(item, func(m proto.Message) bool {
			if ref, ok := m.(*pg.ColumnRef); ok {
				a.returned[ref] = true
			}
			_, nested := m.(*pg.SelectStmt)
			return !nested
		})
	}
}

func (a *analyzer) column(n *pg.ColumnRef) {
	names := query.Names(n.Fields)
	last := len(names) - 1
	harmless := names[last] == "xmax" && a.returned[n]
	a.SystemColumns = a.SystemColumns || !harmless && slices.Contains(systemColumns, names[last])
	if last >= 1 {
		a.Functions = append(a.Functions, names[last])
	}
	a.hasColumns = true
}
