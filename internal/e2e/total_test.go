package e2e

import (
	"strings"
	"testing"

	"blindrank/internal/platform/sqlerr"
)

const ledger = `CREATE DOMAIN cents AS int;
	CREATE TABLE ledger (id int PRIMARY KEY, small smallint, n cents, big bigint, price numeric(12,2), rate numeric(30,6),
		thousands numeric(5,-3), day date, paid bool, kind int, free numeric, f float8, odd numeric(5,1), huge bigint);
	INSERT INTO ledger SELECT i, i * 100, nullif(i % 7, 0) * -1000, 9000000000000000000 + i * 77, nullif(i % 5, 1) * 1.25 - 2, i / 7.0,
		i * 1000, date '2020-01-01' + i, i % 3 = 0, i % 6, i / 3.0, i / 4.0, CASE WHEN i = 9 THEN 'NaN' ELSE 1.5 END, i * 10000000000000000
		FROM generate_series(1, 300) i;
	DELETE FROM ledger WHERE id % 50 = 2;
	CREATE TABLE fees (kind int PRIMARY KEY, fee numeric(6,3));
	INSERT INTO fees VALUES (0, 1.5), (1, NULL), (2, -0.125), (3, 7);
	CREATE TABLE none (a int, p numeric(4,1))`

func TestSumsAndAverages(t *testing.T) {
	w := newTwin(t)
	w.same(t, ledger)
	w.noFallback(t)
	var calls []string
	for _, e := range []string{
		"id", "small", "n", "big", "price", "rate", "thousands", "paid::int", "day - date '2020-03-01'", "1", "2.50", "NULL::int",
		"3 * id - n + 7", "price * 0.10 + id", "price - price", "id::numeric(9,3)", "(2 * id) / 2", "-small",
		"coalesce(n, 5)", "coalesce(price, 0)", "coalesce(price, 0.125) * 1.0", "coalesce(price, 0) + coalesce(n, 0.5000)",
	} {
		calls = append(calls, "sum("+e+"), avg("+e+")")
	}
	all := "SELECT count(*), count(n), min(price), max(id), " + strings.Join(calls, ", ") + " FROM ledger"
	for _, sql := range []string{
		all, all + " WHERE id > 100 AND NOT paid", all + " WHERE id < 0", all + " WHERE price IS NULL", all + " WHERE price > 0",
		"SELECT sum(n), avg(price), sum(3 - price), sum(big), avg(rate), sum(id + kind), sum(n + id), sum(n + 0 * kind) FROM ledger",
		"SELECT sum(a), avg(p), sum(coalesce(p, 1)) FROM none",
		"SELECT round(avg(price), 1), sum(n) / count(*) AS mean, sum(id)::text FROM ledger ORDER BY sum(n)LIMIT 1",
		"SELECT sum(x) FROM (SELECT price * 2 AS x FROM ledger WHERE kind = 2) q",
		"SELECT id, (SELECT avg(fee) FROM fees) FROM ledger ORDER BY id LIMIT 2",
		"SELECT sum(price + fee), avg(fee), sum(id), count(*) FROM ledger JOIN fees USING (kind) WHERE id > 9",
		"SELECT sum(fee), avg(coalesce(fee, 1)), sum(fees.kind) FROM ledger LEFT JOIN fees USING (kind)",
		"SELECT sum(a.id - b.price), avg(b.n) FROM ledger a JOIN ledger b USING (kind) WHERE a.id < 20 AND b.id < 30",
	} {
		for format := range int16(2) {
			want := extended(w.plain, sql, format)
			if want.Error != "" {
				t.Fatalf("%s: %s", sql, want.Error)
			}
			equal(t, sql, extended(w.blind, sql, format), want)
		}
	}
	if plan := w.plan(t, "SELECT sum(price), avg(id) FROM ledger"); plan.RowsFetched != 0 {
		t.Errorf("got %+v", plan)
	}

	// The servers leave these to the sidecar, which also raises PostgreSQL's errors.
	inexact := []string{"f", "free", "odd", "huge", "price / 3", "id / 2", "price::numeric(5,1)", "id + 'NaN'::numeric", "DISTINCT price"}
	failing := []string{"small + small", "id * 10000000", "big + big", "id::numeric(3,1)", "(id * 200)::smallint", "small * '2'"}
	for _, e := range append(inexact, failing...) {
		w.refused(t, sqlerr.FeatureNotSupported, "SELECT sum("+e+") FROM ledger")
	}
	execute(t, w.blind, "RESET blindrank.fallback")
	for _, e := range failing {
		w.sameError(t, "SELECT sum("+e+") FROM ledger")
	}
}
