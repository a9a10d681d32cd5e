package query

import (
	"cmp"
	"crypto/rand"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
)

// An Edit replaces a span of text.
type Edit struct {
	Span
	Text string
}

// Insert returns an edit that adds text at an offset.
func Insert(offset int, text string) Edit { return Edit{Span{offset, offset}, text} }

// Apply makes edits, which must not overlap, and leaves them sorted.
func Apply(text string, edits []Edit) string {
	slices.SortStableFunc(edits, func(a, b Edit) int { return cmp.Or(a.Start-b.Start, a.End-b.End) })
	var out strings.Builder
	done := 0
	for _, edit := range edits {
		out.WriteString(text[done:edit.Start])
		out.WriteString(edit.Text)
		done = edit.End
	}
	return out.String() + text[done:]
}

// Splice returns the SQL with some relations, by index, read from other FROM
// items, and with any other edits made. It edits the text, as the deparser does
// not know every statement and can abort the process.
//
// An item takes its relation's name as an alias, and an alias has no schema. So the
// name alone must tell each of these relations from the other items in its scope,
// as package resolve makes sure.
func (s *Statement) Splice(sources map[int]string, edits ...Edit) string {
	edits = slices.Clone(edits)
	aliased := map[int]bool{}
	for i, source := range sources {
		r := &s.Relations[i]
		if r.Node.Alias == nil && r.Node != s.Tree.GetCopyStmt().GetRelation() {
			source += " AS " + pgx.Identifier{r.Node.Relname}.Sanitize()
			aliased[i] = true
		}
		edits = append(edits, r.Replace(source))
	}
	for _, reference := range s.References {
		if reference.Schema != "" && aliased[reference.Items[0]] {
			edits = append(edits, Edit{reference.Qualifier, " "})
		}
	}
	return Apply(s.SQL, edits)
}

// Replace returns the edit that puts a FROM item in place of the relation's name.
func (r *Relation) Replace(item string) Edit {
	if r.Command {
		item = "SELECT * FROM " + item
	}
	return Edit{r.Span, " " + item + " "}
}

// Isolator is the sidecar's function that runs a query given as text, under a
// search_path of its own, and returns its rows as a row type.
const Isolator = "blindrank_rows"

// Isolate returns a FROM item for a query that must not be read under the session's
// settings. The query stays SQL, so that its tables are found and spliced like any
// others, until [Statement.QuoteIsolated] makes it a string.
func Isolate(sql, rowType, searchPath string) string {
	return fmt.Sprintf("pg_catalog.%s(NULL::%s, %s, ARRAY(%s))", Isolator, rowType, literal(searchPath), sql)
}

// QuoteIsolated returns the edits that make each isolated query a string.
func (s *Statement) QuoteIsolated() (edits []Edit) {
	for _, span := range s.Isolated {
		quote := "$q" + rand.Text() + "$" // no text in it can end the string
		edits = append(edits, Edit{Span{span.Start, span.Start + len("ARRAY")}, quote}, Insert(span.End, quote))
	}
	return edits
}

// Retype returns a FROM item with a table's rows, as values of another row type.
func Retype(table, rowType string) string {
	return fmt.Sprintf("pg_catalog.%s(NULL::%s, 'pg_catalog', %s)", Isolator, rowType, literal("TABLE "+table))
}

// literal quotes a string. The proxy requires standard_conforming_strings.
func literal(text string) string { return "'" + strings.ReplaceAll(text, "'", "''") + "'" }
