package ddl

import (
	"strings"
	"testing"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/schema"
	"blindrank/sqlparse"
)

func parse(t *testing.T, sql string) *query.Statement {
	t.Helper()
	statements, err := sqlparse.Parse(sql)
	if err != nil {
		t.Fatal(err)
	}
	return statements[0]
}

func TestPasswordsAreHashed(t *testing.T) {
	for _, sql := range []string{
		"CREATE ROLE r PASSWORD 'secret' LOGIN", "ALTER ROLE r ENCRYPTED PASSWORD /* hidden */ $$secret$$",
		"CREATE ROLE password PASSWORD U&'secre!0074' UESCAPE '!' LOGIN",
	} {
		s, err := hashPassword(parse(t, sql))
		if err != nil || strings.Contains(s.SQL, "secre") || !strings.Contains(s.SQL, "'SCRAM-SHA-256$") ||
			strings.HasSuffix(sql, "LOGIN") != strings.HasSuffix(s.SQL, "LOGIN") {
			t.Errorf("%s: got %v, %v", sql, s, err)
		}
	}
	if _, err := hashPassword(parse(t, "ALTER ROLE r PASSWORD 'md5"+strings.Repeat("0", 32)+"'")); !sqlerr.Is(err, sqlerr.FeatureNotSupported) {
		t.Errorf("an MD5 password gave %v", err)
	}
}

func TestIndexes(t *testing.T) {
	table := &schema.Table{Columns: []schema.Column{{Name: "n", Size: 4}, {Name: "words", Size: -1}}}
	for sql, needsRows := range map[string]bool{
		"CREATE INDEX CONCURRENTLY ON t (n DESC)": false,
		"CREATE INDEX ON t USING sectopk (n)":     false,
		"CREATE UNIQUE INDEX ON t (n)":            true,
		"CREATE INDEX ON t ((1 / n))":             true,
		"CREATE INDEX ON t (n) WHERE n > 0":       true,
		"CREATE INDEX ON t (n) INCLUDE (words)":   true,
	} {
		s, paper, err := plainIndex(parse(t, sql))
		if err != nil {
			t.Fatal(err)
		}
		index := s.Tree.GetIndexStmt()
		if index.Concurrent || (index.AccessMethod == "btree") != (paper == nil) || (paper != nil) != strings.Contains(sql, "sectopk") || indexNeedsRows(index, table) != needsRows {
			t.Errorf("%s became %s, with %v", sql, s.SQL, paper)
		}
	}
}

func TestWhatStoredRowsStillFit(t *testing.T) {
	table := func(last int, keys ...schema.UniqueKey) *schema.Table {
		return &schema.Table{Columns: []schema.Column{{Number: 1}, {Number: last}}, UniqueKeys: keys}
	}
	key := schema.UniqueKey{Name: "old", Columns: []int{1}}
	for name, c := range map[string]struct {
		after *schema.Table
		fits  bool
	}{
		"a key dropped":                   {table(2), true},
		"a key renamed, and made primary": {table(2, schema.UniqueKey{Name: "new", Primary: true, Columns: []int{1}}), true},
		"a column dropped, and one added": {table(3, key), true},
		"a key on another column":         {table(2, key, schema.UniqueKey{Columns: []int{2}}), false},
		"a key that tags NULLs":           {table(2, schema.UniqueKey{Columns: []int{1}, NullsNotDistinct: true}), false},
	} {
		if keepsKeys(table(2, key), c.after) != c.fits {
			t.Errorf("%s: want %v", name, c.fits)
		}
	}
}
