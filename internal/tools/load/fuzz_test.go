package load

import (
	"bufio"
	"encoding/csv"
	"errors"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/jackc/pgx/v5/pgtype"
)

// FuzzSurvey requires that whatever Survey accepts makes a valid table, and can
// then be written as that many rows of values of its columns' types.
func FuzzSurvey(f *testing.F) {
	options := []Options{
		{}, {NoHeader: true, AllRows: true}, {Header: 2, KeepNames: true, Skip: []int{3}},
		{Decimal: "comma", Dates: "dmy", TimeZone: "UTC", Null: []string{"0"}},
		{Types: []string{"a=bigint"}, Encoding: "shift_jis", Separator: "semicolon"},
	}
	for i := range options {
		f.Add(uint8(i), "Title\n\na;b;c\n1,5;\"x\"\"\";01/13/2024 1:00 PM\n(2,0);NA;\n")
		f.Add(uint8(i), "a;b;c;d\n1;yes;31 Jan 2024;1'234.5e3\n2147483648;f;2024-02-01;-inf\n")
	}
	f.Add(uint8(0), "sep=|\n,a|b\n1e5|2024-01-01T00:00:00.25+05:30\n")
	f.Add(uint8(0), "a,b,c\n($5),9.5 %,2:30 pm\n\"-$1,200.5\",0,24:00\n")
	f.Add(uint8(0), "SEP=X\naXb\n1X2\n")
	f.Add(uint8(0), zipped("\xff\xfe"+wide(0, 1)))
	path := filepath.Join(f.TempDir(), "sample.csv")
	f.Fuzz(func(t *testing.T, choice uint8, content string) {
		if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
		table, err := Survey(t.Context(), path, options[int(choice)%len(options)])
		if err != nil {
			return
		}
		names := map[string]bool{"": true}
		for _, c := range table.Columns {
			if names[c.Name] || len(c.Name) > maxName || !storable(c.Name) {
				t.Fatalf("a column is named %q", c.Name)
			}
			names[c.Name] = true
		}
		var out strings.Builder
		if err := table.WriteRows(t.Context(), &out); err != nil {
			t.Fatal(err)
		}
		if int64(strings.Count(out.String(), "\n")) != table.Rows {
			t.Fatalf("%d rows are written as %q", table.Rows, out.String())
		}
		for line := range strings.Lines(out.String()) {
			values := strings.Split(strings.TrimSuffix(line, "\n"), "\t")
			if len(values) != len(table.Columns) {
				t.Fatalf("a row of %d columns is written as %q", len(table.Columns), line)
			}
			for i, value := range values {
				if kind := table.Columns[i].Type; value != `\N` && !copyReads(kind, value) {
					t.Fatalf("%q is not a %v", value, kind)
				}
			}
		}
	})
}

func storable(s string) bool { return utf8.ValidString(s) && !strings.ContainsRune(s, 0) }

const (
	datePattern  = `\d{4}-\d\d-\d\d`
	clockPattern = ` \d\d:\d\d:\d\d(\.\d+)?`
)

var copySpellings = map[Type]*regexp.Regexp{
	Text:        regexp.MustCompile(`^([^\\\r]|\\[\\tnr])*$`),
	Boolean:     regexp.MustCompile(`^[tf]$`),
	Numeric:     regexp.MustCompile(`^(NaN|-?Infinity|-?\d*\.?\d+([eE][-+]?\d{1,3})?)$`),
	Date:        regexp.MustCompile(`^` + datePattern + `$`),
	Timestamp:   regexp.MustCompile(`^` + datePattern + `(` + clockPattern + `)?$`),
	Time:        regexp.MustCompile(`^` + clockPattern[1:] + `$`),
	Timestamptz: regexp.MustCompile(`^` + datePattern + `(` + clockPattern + `([-+]\d\d(:?\d\d)?)?)?$`),
}

// copyReads reports whether a value has a spelling that COPY takes for the type.
func copyReads(kind Type, value string) bool {
	switch kind {
	case Integer:
		return new(pgtype.Int4).Scan(value) == nil
	case Bigint:
		return new(pgtype.Int8).Scan(value) == nil
	}
	return storable(value) && copySpellings[kind].MatchString(value)
}

// FuzzSplitter requires that records written by encoding/csv are read back, but
// for the spaces around their fields.
func FuzzSplitter(f *testing.F) {
	f.Add("a", `5" nail`, "x,\r\ny")
	f.Add("", " ", "\"\r")
	f.Fuzz(func(t *testing.T, a, b, c string) {
		var text strings.Builder
		rows := [][]string{{a, b, c}, {c}, {b, a}}
		if err := csv.NewWriter(&text).WriteAll(rows); err != nil {
			t.Fatal(err)
		}
		s := splitter{text: bufio.NewReader(strings.NewReader(text.String())), separator: ','}
		for _, row := range rows {
			if !slices.ContainsFunc(row, func(s string) bool { return strings.TrimSpace(s) != "" }) {
				continue
			}
			r, err := s.next()
			if err != nil || !slices.EqualFunc(r.fields, row, func(f field, want string) bool {
				return f.text == want || !f.quoted && f.text == strings.TrimSpace(want)
			}) {
				t.Fatalf("%q is read as %+v, %v", row, r.fields, err)
			}
		}
		if r, err := s.next(); !errors.Is(err, io.EOF) {
			t.Fatalf("after the last record: %+v, %v", r, err)
		}
	})
}
