package load

import (
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
)

// A table's comments say how its first file was written, so that later ones are read alike.
const (
	tableComment = "blindrank load "
	unitComment  = "blindrank load: in "
)

// An earlier is what a table's comment says of its first file.
type earlier struct {
	notations     []notation
	sameSeparator bool // if not, this file may come from elsewhere
}

func (f *file) separatorOption() string {
	for _, name := range []string{"comma", "semicolon", "tab", "pipe", "none"} {
		if separatorNames[name] == f.separator {
			return "--separator " + name
		}
	}
	return fmt.Sprintf("--separator %#x", f.separator)
}

func (f *file) readComment(comment string) (e earlier) {
	if !strings.HasPrefix(comment, tableComment) {
		return e
	}
	e.sameSeparator = strings.Contains(comment, f.separatorOption())
	for _, pair := range rivals {
		for _, n := range pair {
			if strings.Contains(comment, n.option()) {
				e.notations = append(e.notations, n)
			}
		}
	}
	return e
}

// knownOptions returns the options that the user gave, or that the file has made needless.
// The decimal point of a comma-separated file goes without saying.
func (t *Table) knownOptions() (options []string) {
	given := []string{"--decimal " + t.file.Decimal, "--dates " + t.file.Dates}
	for _, pair := range rivals {
		for _, n := range pair {
			proved := t.proves(n) && !t.proves(n.rival()) && (n != decimalPoint || t.file.separator != ',')
			if proved || slices.Contains(given, n.option()) {
				options = append(options, n.option())
			}
		}
	}
	return options
}

// comments returns the statements that comment on a new table. No text in them has a quote.
func (t *Table) comments() (statements []string) {
	if options := t.knownOptions(); options != nil {
		statements = append(statements, fmt.Sprintf("COMMENT ON TABLE %s IS '%s%s %s'",
			t.Name.Sanitize(), tableComment, t.file.separatorOption(), strings.Join(options, " ")))
	}
	for _, c := range t.Columns {
		if unit := c.unit(); unit != "" {
			statements = append(statements, fmt.Sprintf("COMMENT ON COLUMN %s.%s IS '%s%s'",
				t.Name.Sanitize(), pgx.Identifier{c.Name}.Sanitize(), unitComment, unit))
		}
	}
	return statements
}
