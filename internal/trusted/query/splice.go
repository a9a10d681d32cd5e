package query

import (
	"cmp"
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
	slices.SortStableFunc(edits, func(a, b Edit) int { return cmp.Compare(a.Start, b.Start) })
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
func (s *Statement) Splice(sources map[int]string, edits ...Edit) string {
	edits = slices.Clone(edits)
	renamed := map[string]bool{}
	for i, source := range sources {
		r := &s.Relations[i]
		if r.Command {
			source = "SELECT * FROM " + source
		}
		if r.Node.Alias == nil && r.Node != s.Tree.GetCopyStmt().GetRelation() {
			source += " AS " + pgx.Identifier{r.Node.Relname}.Sanitize()
			renamed[r.Node.Relname] = true
		}
		edits = append(edits, Edit{r.Span, " " + source + " "})
	}
	for _, column := range s.Columns {
		if renamed[column.Table] { // an alias has no schema
			edits = append(edits, Edit{column.Qualifier, " "})
		}
	}
	return Apply(s.SQL, edits)
}
