package load

import (
	"cmp"
	"fmt"
	"path/filepath"
	"strings"
	"unicode"

	"github.com/jackc/pgx/v5"
	"golang.org/x/text/unicode/norm"
)

// maxName is the length in bytes at which PostgreSQL cuts a name.
const maxName = 63

// plainName turns "Unit Price (€)" into unit_price, which needs no quotes.
func plainName(name string) string {
	words := strings.FieldsFunc(norm.NFC.String(strings.ToLower(name)), func(r rune) bool {
		return r != '_' && !unicode.In(r, unicode.Letter, unicode.Digit, unicode.Mark)
	})
	return strings.Join(words, "_")
}

func shorten(name string, size int) string {
	return strings.ToValidUTF8(name[:min(len(name), size)], "")
}

func (f *file) tableName() (pgx.Identifier, error) {
	base := strings.TrimSuffix(strings.ToLower(filepath.Base(f.path)), ".gz")
	name := cmp.Or(f.Table, shorten(plainName(strings.TrimSuffix(base, filepath.Ext(base))), maxName))
	switch {
	case name == "":
		return nil, fmt.Errorf("%q gives no name for the table: use --table", base)
	case len(name) > maxName:
		return nil, fmt.Errorf("--table %q is longer than %d bytes", name, maxName)
	case f.Schema != "":
		return pgx.Identifier{f.Schema, name}, nil
	}
	return pgx.Identifier{name}, nil
}

// columnNames returns a distinct name for each of the header's fields.
func (f *file) columnNames() (names []string) {
	taken := map[string]bool{"tableoid": true, "xmin": true, "cmin": true, "xmax": true, "cmax": true, "ctid": true} // system columns
	for i, field := range f.header.fields {
		base := field.trimmed()
		if !f.KeepNames {
			base = plainName(base)
		}
		base = cmp.Or(base, fmt.Sprint("column_", i+1))
		name := shorten(base, maxName)
		for n := 2; taken[name]; n++ {
			suffix := fmt.Sprint("_", n)
			name = shorten(base, maxName-len(suffix)) + suffix
		}
		taken[name] = true
		names = append(names, name)
	}
	return names
}
