package sqlparse

import (
	"cmp"
	"errors"
	"regexp"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/jackc/pgx/v5/pgconn"
	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/query"
)

// FuzzParse requires that errors have a SQLSTATE and point into the text, that
// what PostgreSQL accepts is left as it is, and that spans are where they should be.
func FuzzParse(f *testing.F) {
	for _, sql := range []string{
		"SELECT 'é'; select * from t ordered by a + b, c ASC, d NULLS FIRST stop by $1 oops",
		"SELECT (TABLE u ORDER BY x STOP AFTER 1) FROM t ORDER BY a -- why\nOFFSET 1 STOP /* c */ AFTER 2",
		`SELECT stop after, ordered by, 'STOP AFTER 1', $$STOP BY 1$$, E'\x41\u00e9', U&'\0041' FROM "stop" after`,
		`SELECT count(*), s.t.a, d.U&"s" UESCAPE '!'.t.* FROM ONLY (s.t), U&"u" *, ONLY v FOR UPDATE OF t`,
		"WITH RECURSIVE a AS (TABLE ONLY b) INSERT INTO t TABLE a ON CONFLICT DO NOTHING RETURNING (t).a[1]",
		"MERGE INTO t USING u ON true WHEN MATCHED THEN DELETE; COPY t (a) FROM STDIN; UPDATE t SET a = 1",
		"CREATE TRIGGER stop AFTER INSERT ON t EXECUTE FUNCTION f(); CREATE TYPE s.c AS (a int); ALTER TYPE c ADD ATTRIBUTE b int",
		"CREATE RECURSIVE VIEW v (a) AS SELECT 1; CREATE TABLE t (LIKE u, a int REFERENCES v); ALTER SEQUENCE q OWNED BY t.a",
		"INSERT INTO t TABLE u ORDER BY a RETURNING stop after",
		"SELECT * FROM stop after (a, b)",
		"SELECT * FROM ordered by JOIN u USING (a)",
		"CREATE TABLE t (stop after NULL, ordered by NOT NULL)",
		"SELECT 'unterminated",
		`SELECT E'\ud800é'`,
		"SELECT '\xff'",
	} {
		f.Add(sql)
	}
	f.Fuzz(func(t *testing.T, sql string) {
		end := int32(utf8.RuneCountInString(sql)) + 1
		statements, err := Parse(sql)
		if err != nil {
			e, ok := errors.AsType[*pgconn.PgError](err)
			if !ok || len(e.Code) != 5 || e.Position < 0 || e.Position > end || !utf8.ValidString(e.Message) {
				t.Fatalf("%q: %#v", sql, err)
			}
			if e.Code != sqlerr.SyntaxError {
				return // it is not safe to give to the parser
			}
			if e.Position == 0 && strings.HasPrefix(e.Message, "syntax error") {
				t.Fatalf("%q: %v has no position", sql, err)
			}
		}
		if plain, refusal := pg.Parse(sql); refusal == nil {
			if err != nil || !slices.EqualFunc(statements, plain.Stmts, func(s *query.Statement, raw *pg.RawStmt) bool {
				return strings.HasPrefix(sql[raw.StmtLocation:], s.SQL) && proto.Equal(s.Tree, raw.Stmt)
			}) {
				t.Fatalf("%q is valid, and was changed: %v", sql, err)
			}
		}
		for _, s := range statements {
			for _, position := range []int{1, len(s.SQL) / 2, len(s.SQL) + 1} {
				if got := s.Position(int32(position)); got < 0 || got > end {
					t.Fatalf("%q: position %d of %q is %d", sql, position, s.SQL, got)
				}
			}
			checkSpans(t, s)
		}
	})
}

// checkSpans parses what each span holds, as the proxy's splices rely on them.
func checkSpans(t *testing.T, s *query.Statement) {
	for _, r := range s.Relations {
		if r.Span == (query.Span{}) {
			continue
		}
		text := s.SQL[r.Span.Start:r.Span.End]
		if s.Tree.GetSelectStmt() == nil && !r.Written {
			continue // DDL is never spliced
		}
		if !r.Command {
			text = "TABLE " + text
		}
		tree, err := pg.Parse(text)
		if err != nil {
			t.Fatalf("in %q, %s spans %q: %v", s.SQL, r.SQL(), text, err)
		}
		if got := (query.Relation{Node: tree.Stmts[0].Stmt.GetSelectStmt().FromClause[0].GetRangeVar()}); got.SQL() != r.SQL() {
			t.Fatalf("in %q, %s spans %q", s.SQL, r.SQL(), text)
		}
	}
	for _, span := range s.Totals {
		if text := s.SQL[span.Start:span.End]; !isExpression(text) {
			t.Fatalf("in %q, a total spans %q", s.SQL, text)
		}
	}
	for _, reference := range s.References {
		if text := s.SQL[reference.Qualifier.Start:reference.Qualifier.End]; !isExpression(text + "t.c") {
			t.Fatalf("in %q, a qualifier spans %q", s.SQL, text)
		}
	}
}

// FuzzStopAfter requires that STOP AFTER gives the tree of the LIMIT that it
// stands for, whatever expressions the keys and the count are.
func FuzzStopAfter(f *testing.F) {
	for i, seed := range [][3]string{
		{"a + b", "f(a, b)", "2"},
		{"'ORDER BY a STOP AFTER 1'", `"stop" || $x$, stop by $x$`, "$1"},
		{"a /* STOP AFTER 1, */", "b -- ORDERED BY c", "(SELECT 1 ORDER BY a)"},
		{"stop", "t.desc", "NULL"},
		{"COLLATION FOR (a)", "ARRAY[1, 2]", "1 + 1"},
		{"sum(a ORDER BY b) OVER (ORDER BY c DESC)", "a::timestamp WITH TIME ZONE", "'3'"},
		{`U&"a" UESCAPE '!'`, "CASE WHEN a IS DISTINCT FROM b THEN t.* END", "-1"},
		{"nulls", "ordered", "+1"},
		{"after", "by", "CAST($1 AS int)"},
		{"a", "b", "least($1, 10)"},
	} {
		for _, form := range []int{0, 0xffff, 0x1357 * (i + 1), 0x400} {
			f.Add(seed[0], seed[1], seed[2], uint16(form))
		}
	}
	f.Fuzz(func(t *testing.T, first, second, count string, form uint16) {
		for _, text := range []string{first, second, count} {
			if len(text) > 500 || !utf8.ValidString(text) || strings.ContainsRune(text, 0) || !isExpression(text) || hasClauseWords(text) {
				return
			}
		}
		choose := func(options ...string) string {
			n := uint16(len(options))
			defer func() { form /= n }()
			return options[form%n]
		}
		var keys, spelled []string
		for _, key := range []string{first, second} {
			direction, nulls := choose("", "ASC", "DESC", "USING <"), choose("", " NULLS FIRST", " NULLS LAST")
			keys = append(keys, key+"\n"+direction+nulls)
			if direction == "" {
				direction, nulls = "DESC", cmp.Or(nulls, " NULLS LAST")
			}
			spelled = append(spelled, key+"\n"+direction+nulls)
		}
		between := choose(" ", " OFFSET 1 ", " FOR UPDATE ")
		around := choose("?", "SELECT (?) ORDER BY a", "TABLE u ORDER BY a; INSERT INTO u ? RETURNING stop after")
		order, stop := choose("ORDER BY ", "ordered by "), choose("STOP AFTER ", "stop/**/by ")
		build := func(order string, keys []string, limit string) string {
			return strings.Replace(around, "?", "SELECT a, b FROM t "+order+strings.Join(keys, ",")+between+limit+count+"\n", 1)
		}
		sql, plain := build(order, keys, stop), build("ORDER BY ", spelled, "LIMIT ")
		want, err := pg.Parse(plain)
		if err != nil {
			return
		}
		got, err := Parse(sql)
		if err != nil || !slices.EqualFunc(got, want.Stmts, func(s *query.Statement, raw *pg.RawStmt) bool { return sameTree(s.Tree, raw.Stmt) }) {
			t.Fatalf("%q is not %q: %v", sql, plain, err)
		}
		for _, text := range []string{first, second, count} {
			if rewritten := got[len(got)-1].SQL; !strings.Contains(rewritten, text) {
				t.Fatalf("%q lost %q", rewritten, text)
			}
		}
	})
}

// isExpression reports whether text is just one: it means the same in brackets.
func isExpression(text string) bool {
	bare, err := pg.Parse("SELECT " + text + "\nAS a")
	if err != nil {
		return false
	}
	bracketed, err := pg.Parse("SELECT (" + text + "\n) AS a")
	return err == nil && sameTree(bare, bracketed)
}

var clauseWords = regexp.MustCompile(`(?i) (stop after|stop by|ordered by) `)

// hasClauseWords reports whether an expression uses the clauses' words as a name
// and its alias, which Parse need not tell from a clause in the same text.
func hasClauseWords(text string) bool {
	scanned, _ := pg.Scan(text) // it has been parsed
	words := " "
	for _, t := range scanned.GetTokens() {
		if t.Token != pg.Token_SQL_COMMENT && t.Token != pg.Token_C_COMMENT {
			words += strings.ReplaceAll(text[t.Start:max(t.Start, t.End)], " ", "_") + " "
		}
	}
	return clauseWords.MatchString(words)
}

// sameTree compares trees, and clears their locations to do so.
func sameTree(a, b proto.Message) bool {
	for _, tree := range []proto.Message{a, b} {
		query.Walk(tree, func(m proto.Message) bool {
			node := m.ProtoReflect()
			node.Range(func(field protoreflect.FieldDescriptor, _ protoreflect.Value) bool {
				if strings.HasSuffix(string(field.Name()), "location") {
					node.Clear(field)
				}
				return true
			})
			return true
		})
	}
	return proto.Equal(a, b)
}
