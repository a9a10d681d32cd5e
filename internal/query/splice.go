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
// items. It edits the text: the deparser can abort the process.
func (s *Statement) Splice(sources map[int]string) string {
	var edits []Edit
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
