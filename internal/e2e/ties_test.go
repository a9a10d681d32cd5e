package e2e

import (
	"fmt"
	"slices"
	"testing"
)

const tiedTables = `CREATE TABLE tied (id int PRIMARY KEY, a int, f float8, kind int, note text);
	INSERT INTO tied SELECT i, i % 2, i % 3 / 10.0, i % 5, repeat('x', i % 90) FROM generate_series(1, 400) i;
	CREATE TABLE kinds (kind int PRIMARY KEY, weight int);
	INSERT INTO kinds SELECT i, i % 2 FROM generate_series(0, 3) i;
	CREATE TABLE loose (kind int, n int);
	INSERT INTO loose VALUES (0, 1), (0, 2), (0, 1), (1, 1), (1, 1);
	CREATE VIEW weighed AS SELECT id, a + weight AS score FROM tied JOIN kinds USING (kind)`

// pagesAddUp requires some pages of a query to be one longer page, cut up.
func (w *twin) pagesAddUp(t *testing.T, query, tail string, pages int) {
	t.Helper()
	const size = 20
	var paged []string
	for page := range pages {
		got := simple(w.blind, fmt.Sprintf("%s LIMIT %d OFFSET %d %s", query, size, page*size, tail))
		if got.Error != "" {
			t.Fatalf("%s: %s", query, got.Error)
		}
		paged = append(paged, got.Rows...)
	}
	sql := fmt.Sprintf("%s LIMIT %d %s", query, pages*size, tail)
	long, want := simple(w.blind, sql), simple(w.plain, sql)
	if !slices.Equal(long.Fields, want.Fields) || len(long.Rows) != len(want.Rows) {
		t.Fatalf("%s\n got: %+v\nwant: %+v", sql, long, want)
	}
	if !slices.Equal(paged, long.Rows) {
		t.Errorf("the pages of %s do not add up:\n%.600s\n%.600s", query, fmt.Sprint(paged), fmt.Sprint(long.Rows))
	}
}

func TestPagesOfTiedRowsAddUp(t *testing.T) {
	w := newTwin(t)
	w.same(t, tiedTables)
	w.pagesAddUp(t, "SELECT id FROM tied ORDER BY a * a * a", "", 4)
	w.pagesAddUp(t, "SELECT id % 100, count(*) FROM tied GROUP BY 1 ORDER BY 2", "", 4)

	w.noFallback(t)
	w.pagesAddUp(t, "SELECT id FROM tied ORDER BY a", "", 15)
	w.pagesAddUp(t, "SELECT * FROM tied ORDER BY a DESC", "FOR UPDATE", 4)
	for _, query := range []string{
		"SELECT to_json(tied) FROM tied WHERE kind > 0 ORDER BY f + a -- a comment\n",
		"SELECT id FROM (SELECT * FROM tied ORDER BY id DESC) q ORDER BY a",
		"SELECT * FROM tied LEFT JOIN kinds USING (kind) ORDER BY weight",
		"SELECT ARRAY[t] FROM tied t JOIN kinds USING (kind) ORDER BY a",
		"SELECT id FROM weighed ORDER BY score",
		"SELECT id, n FROM tied JOIN loose USING (kind) ORDER BY a",
	} {
		w.pagesAddUp(t, query, "", 4)
	}
}
