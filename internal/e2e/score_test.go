package e2e

import (
	"fmt"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"blindrank/internal/platform/sqlerr"
)

// ranked requires PostgreSQL's answer from a scan that fetches at most so many rows.
func (w *twin) ranked(t *testing.T, sql string, rows int64) {
	t.Helper()
	w.same(t, sql)
	if plan := w.plan(t, sql); plan.Method != "scan" || plan.RowsFetched > rows {
		t.Errorf("%s: %+v", sql, plan)
	}
}

func TestScoresOfRealTables(t *testing.T) {
	w := newTwin(t)
	w.load(t, "airports", "flights")
	w.noFallback(t)
	const nearest = "SELECT faa, name FROM airports ORDER BY (lat - $1)^2 + (lon - $2)^2 LIMIT 10"
	for _, budget := range []string{"DEFAULT", "0"} {
		execute(t, w.blind, "SET blindrank.client_budget = "+budget)
		for _, point := range [][]string{{"40.7128", "-74.006"}, {"-1e7", "3e6"}} {
			equal(t, nearest, extended(w.blind, nearest, pgx.BinaryFormatCode, point...), extended(w.plain, nearest, pgx.BinaryFormatCode, point...))
		}
		w.ranked(t, "SELECT faa, sqrt(power(lat - 39.7, 2) + 0.59 * power(lon + 105, 2)) AS d FROM airports WHERE alt > 5000 ORDER BY d LIMIT 10", 16)
	}
	execute(t, w.blind, "RESET blindrank.client_budget")
	w.ranked(t, "SELECT * FROM flights ORDER BY distance * dep_delay DESC NULLS LAST LIMIT 10", 16)
}

const items = `CREATE TABLE items (id integer PRIMARY KEY, price numeric(8,2) NOT NULL, discount numeric(3,2), quantity integer NOT NULL,
		x float8, y real, sold timestamp NOT NULL);
	INSERT INTO items SELECT i, i * 7919 % 10007 / 100.0, nullif(i % 11, 10) / 100.0, i % 5,
		CASE i WHEN 1 THEN 'Infinity' WHEN 2 THEN '-Infinity' WHEN 3 THEN 'NaN' WHEN 4 THEN NULL ELSE sin(i) END, cos(3 * i),
		timestamp '2024-01-01' + i * i * interval '1 second' FROM generate_series(1, 1200) i`

func TestEachFormOfScore(t *testing.T) {
	w := newTwin(t)
	w.same(t, items, "CREATE VIEW distances AS SELECT id, (x - 0.5)^2 + (y + 0.25)^2 AS squared FROM items")
	w.noFallback(t)
	execute(t, w.blind, "SET blindrank.client_budget = 0") // so that the servers sieve
	for _, key := range []string{
		"price * quantity DESC", "price * (1 - discount)", "price * (1 - coalesce(discount, 0)) * 1.2 + quantity DESC",
		"abs(x - 0.3)", "(@ (x - y)) + 2 * abs(price - 50)", "abs(extract(epoch FROM sold - timestamp '2024-01-09'))",
		"sqrt((x - 0.5)^2 + (y + 0.25)^2) DESC", "|/ (pow(x, 2) + pg_catalog.power(y - 1, 2.0))", "((x - 7) * (x - 7) + y * y) ^ 0.5",
		"x * y", "x * (quantity - 2) DESC NULLS LAST", "x^2 - y^2 + x",
		// Hundreds of rows tie in these first keys.
		"price * quantity", "abs(quantity - 1.5)", "(quantity - 2.3)^2", "sqrt((quantity - 2)^2)", "price * discount DESC", "quantity, (price - 20)^2",
	} {
		w.ranked(t, "SELECT * FROM items WHERE id <> 77 ORDER BY "+key+", id LIMIT 10", 16)
	}
	w.ranked(t, "SELECT id FROM distances ORDER BY sqrt(squared) LIMIT 10 OFFSET 5", 16)
	w.ranked(t, "SELECT max(price * quantity), min(abs(x - 0.3)) FROM items", 32)
	w.pagesAddUp(t, "SELECT id FROM items ORDER BY abs(quantity - 2)", "", 3)

	for query, reason := range map[string]string{
		"id FROM items ORDER BY x * y * y":                                     "more than two columns",
		"id FROM items ORDER BY abs(x * y)":                                    "nests",
		"id FROM items ORDER BY x^3":                                           "other than a square",
		"id FROM items ORDER BY sqrt(price) + y":                               "not around the whole",
		"id FROM items ORDER BY abs(x - 'NaN')":                                "NaN or infinite",
		"id FROM items WHERE price * quantity > 5 ORDER BY x":                  "only to rank by",
		"sum(price * quantity) FROM items":                                     "only to rank by",
		"a.id FROM items a JOIN items b USING (id) ORDER BY a.price * b.price": "only in one table",
	} {
		err := fails(w.blind, "SELECT "+query+" LIMIT 1")
		if !sqlerr.Is(err, sqlerr.FeatureNotSupported) || !strings.Contains(err.Error(), reason) {
			t.Errorf("%s: %v", query, err)
		}
	}
}

// One outlier leaves the servers' copy of the score no bits to tell the other rows apart by.
func TestNearestRowsBesideAnOutlier(t *testing.T) {
	w := newTwin(t)
	w.same(t, `CREATE TABLE places (id integer, x float8 NOT NULL, y float8 NOT NULL);
		INSERT INTO places SELECT i, sin(i), cos(i / 7.0) FROM generate_series(1, 20000) i UNION ALL SELECT 0, 1e6, -1e6`)
	w.noFallback(t)
	const nearest = "SELECT id FROM places ORDER BY (x - 0.25)^2 + (y - 0.5)^2 LIMIT 3"
	w.same(t, nearest)
	if plan := w.plan(t, nearest); plan.Retries == 0 || plan.Retries > 3 || plan.ClientBytes > 200_000 {
		t.Errorf("%+v", plan)
	}
}

func TestNeitherServerLearnsTheQuerysPoint(t *testing.T) {
	t.Parallel()
	d := newTapped(t, "--no-pool") // or the pauses between statements would move the OTs' frames
	w := d.twin(t)
	w.same(t, `CREATE TABLE places (id integer, x float8, y float8 NOT NULL, floor integer NOT NULL);
		INSERT INTO places SELECT i, i * 7919 % 5003 / 50.03, i * 4973 % 4999 / 49.99, i * 31 % 4001 FROM generate_series(1, 3500) i;
		CREATE TABLE few (x float8, y float8 NOT NULL, floor integer NOT NULL);
		INSERT INTO few SELECT x, y, floor FROM places WHERE id <= 500`, "VACUUM places")
	w.noFallback(t)
	execute(t, w.blind, "SET blindrank.client_budget = 0") // so that the servers sieve

	const coarse = "SELECT * FROM places ORDER BY (x - %s)^2 + (y - %s)^2 LIMIT 10"
	const fine = "SELECT * FROM few ORDER BY abs(floor - %s) + x * (y - %s), x LIMIT 10"
	for name, pair := range map[string][2]string{
		"a point among the rows, and one far outside": {fmt.Sprintf(coarse, "20.5", "70.123456789"), fmt.Sprintf(coarse, "-3e9", "1e9")},
		"zeros, and fractions, in a fine pass":        {fmt.Sprintf(fine, "0.0", "0"), fmt.Sprintf(fine, "1e7", "31.4159")},
	} {
		t.Run(name, func(t *testing.T) {
			if first, second := w.plan(t, pair[0]), w.plan(t, pair[1]); first.Token != second.Token || first.ANDGates == 0 {
				t.Errorf("the plans are\n%+v and\n%+v", first, second)
			}
			both := d.record(t, w, pair)
			for receiver, runs := range both[0] {
				if how := tellApart(runs, both[1][receiver]); how != "" || len(runs[0]) == 0 {
					t.Errorf("%s can tell the points apart, or got nothing: %s", receiver, how)
				}
			}
		})
	}
}
