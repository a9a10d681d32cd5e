// Package query holds a parsed statement, with what the planner needs to know
// of it, and edits its text.
//
// Package sqlparse makes a [Statement], which knows only its text: the relations
// that it mentions, and the references that may name them. Package resolve adds the
// tables behind those names, which gives a [Bound]. [Statement.Splice] then puts
// other FROM items in the relations' places, without changing what any name means.
package query

import (
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
	pg "github.com/pganalyze/pg_query_go/v6"
)

// A Statement is one SQL statement, in PostgreSQL's dialect.
type Statement struct {
	SQL  string // with any STOP AFTER rewritten
	Tree *pg.Node
	// Offset is where SQL starts in the text that Tree's locations count in.
	Offset int
	// Tail is what follows the last statement of a text, such as a semicolon.
	Tail string

	// Relations lists every mention of a table, view or sequence, but not of a CTE.
	Relations []Relation
	// CTEs has the definition behind each mention of a CTE that is not recursive.
	CTEs map[*pg.RangeVar]*pg.CommonTableExpr
	// Totals has where each call of count, sum or avg stands.
	Totals map[*pg.FuncCall]Span
	// Orders has where the sort keys of each SELECT with a FROM clause stand. One that
	// joins and has no ORDER BY has the empty span where that would go.
	Orders map[*pg.SelectStmt]Span
	// References lists the names that may stand for one of Relations.
	References []Reference
	// Isolated has where each query made by [Isolate] stands. Tree leaves them out.
	Isolated []Span
	// Functions has the names that may call a function. Any field may: p.f is f(p).
	Functions []string
	// Words has every identifier and string that may name an object.
	Words map[string]bool

	Into          bool // has an INTO clause
	Locks         bool // has FOR UPDATE, or the like
	Groups        bool // has GROUP BY
	Samples       bool // has TABLESAMPLE
	SystemColumns bool // names ctid, xmin or the like
	CurrentOf     bool // has WHERE CURRENT OF
	Literals      bool // has a string or a NULL, whose meaning settings can change

	// Position maps an error's position in SQL to one in the client's text.
	Position func(int32) int32
}

// A Span is a range of bytes in a Statement's SQL.
type Span struct{ Start, End int }

// A Relation is one mention of a relation.
type Relation struct {
	Node    *pg.RangeVar
	Span    Span              // the name, with any ONLY, * or TABLE
	Written bool              // is the target of INSERT, UPDATE, DELETE, MERGE or COPY FROM
	Inserts bool              // is the target of INSERT or COPY FROM
	Upserts bool              // of an INSERT with ON CONFLICT
	Locking *pg.LockingClause // the strength and wait policy that its rows are locked with, if they are
	Command bool              // is the whole of a "TABLE name" command
	// HasNamesake is set if another item of its FROM clause has the same name, which
	// PostgreSQL allows for tables in different schemas.
	HasNamesake bool
	Isolated    bool // stands in one of the statement's isolated queries
}

// Shadowed reports whether the statement must meet the relation's rows in its
// shadow, because it changes or locks them.
func (r *Relation) Shadowed() bool { return r.Written || r.Locking != nil }

// OnlyAppends reports whether the relation is the target of a plain INSERT or COPY.
func (r *Relation) OnlyAppends() bool { return r.Inserts && !r.Upserts }

// SQL returns the relation's name as it was written, quoted.
func (r *Relation) SQL() string {
	var name pgx.Identifier
	for _, part := range []string{r.Node.Catalogname, r.Node.Schemaname, r.Node.Relname} {
		if part != "" {
			name = append(name, part)
		}
	}
	return name.Sanitize()
}

// Body returns the statement, or the one that it explains.
func (s *Statement) Body() *pg.Node {
	if explain := s.Tree.GetExplainStmt(); explain != nil {
		return explain.Query
	}
	return s.Tree
}

// Mentions returns how often the statement names a CTE.
func (s *Statement) Mentions(cte *pg.CommonTableExpr) (count int) {
	for _, other := range s.CTEs {
		if other == cte {
			count++
		}
	}
	return count
}

// Writes reports whether the statement changes any relation's rows.
func (s *Statement) Writes() bool {
	return slices.ContainsFunc(s.Relations, func(r Relation) bool { return r.Written })
}

// Option returns a statement's Boolean option, which the sidecar checks, or else a default.
func Option(options []*pg.Node, name string, value bool) bool {
	for _, node := range options {
		if given := node.GetDefElem(); given.Defname == name {
			word := strings.ToLower(given.Arg.GetString_().GetSval())
			value = given.Arg == nil || word == "true" || word == "on" || given.Arg.GetInteger().GetIval() == 1 || given.Arg.GetBoolean().GetBoolval()
		}
	}
	return value
}

// Names returns the strings in a list of name parts; a * is "".
func Names(parts []*pg.Node) []string {
	names := make([]string, len(parts))
	for i, part := range parts {
		names[i] = part.GetString_().GetSval()
	}
	return names
}

// FunctionName returns the name of a call's function, without its schema.
func FunctionName(call *pg.FuncCall) string { return Names(call.Funcname)[len(call.Funcname)-1] }
