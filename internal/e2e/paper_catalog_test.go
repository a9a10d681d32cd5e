package e2e

import (
	"strings"
	"testing"
)

func wantText(t *testing.T, got string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(got, part) {
			t.Errorf("%q is not in\n%s", part, got)
		}
	}
}

func TestPaperIndexesKeepTheirMethod(t *testing.T) {
	w := newTwin(t)
	w.same(t, "CREATE TABLE t (a integer, b integer, name varchar(9)); INSERT INTO t VALUES (1, 5, 'x'), (7, 2, 'y'), (3, NULL, NULL)")
	execute(t, w.blind, "CREATE INDEX lists ON t USING sectopk (a, b); CREATE INDEX pairs ON t USING secjoin (name, a) WITH (ehl = bits)")
	const lists, pairs = "sectopk (a, b)", "secjoin (name ehl_bits_key_bits_2048, a)"
	wantText(t, psql(t, "", w.blindURL, `\d t`), `"lists" `+lists, `"pairs" `+pairs)

	dump := pgDump(t, w.blindURL)
	if strings.Contains(dump, "ACCESS METHOD") || strings.Contains(dump, "OPERATOR") {
		t.Errorf("the dump defines the methods:\n%s", dump)
	}
	moved := newTwin(t)
	psql(t, "", moved.blindURL, stopOnError+dump)
	sameLines(t, contents(t, moved.blindURL), contents(t, w.blindURL))
	moved.plain = w.plain
	moved.noFallback(t)
	execute(t, moved.blind, "SET blindrank.method = batch")
	const top = "SELECT * FROM t ORDER BY a + b DESC NULLS LAST LIMIT 1"
	moved.same(t, top)

	// PostgreSQL makes these indexes itself, from the definitions of others.
	moved.same(t, "ALTER TABLE t ALTER a TYPE bigint", top, "CREATE TABLE u (LIKE t INCLUDING ALL)", "INSERT INTO u VALUES (2), (1)",
		"SELECT * FROM u ORDER BY a LIMIT 1", "VACUUM ANALYZE u", "TRUNCATE u")
	wantText(t, psql(t, "", moved.blindURL, `\d u`), lists, pairs)
}
