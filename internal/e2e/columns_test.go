package e2e

import (
	"fmt"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

// newShop has sales in a run with chunks, a tiny run and some dead rows, and their items.
func newShop(t *testing.T) *twin {
	w := newTwin(t)
	w.same(t,
		`CREATE TYPE mood AS ENUM ('low', 'high')`,
		`CREATE TABLE item (id integer PRIMARY KEY, name text, kind varchar(10), code char(4))`,
		`INSERT INTO item SELECT i, 'item ' || i, (ARRAY['tool', 'toy', 'é_%'])[i % 4], 'c' || i % 5 FROM generate_series(1, 200) i`,
		`CREATE TABLE sale (id bigint PRIMARY KEY, item smallint, price numeric(9, 2), loose numeric, weight real, day date,
			at timestamptz, paid boolean, mood mood, note text, tags integer[], doc jsonb)`,
		`CREATE VIEW made AS SELECT i::bigint AS id, nullif(i % 230, 7), (i * 37 % 2000 - 300) / 4.0 AS price,
			CASE i % 97 WHEN 0 THEN 'NaN' WHEN 1 THEN '-Infinity' ELSE round(i / 7.0, i % 3) END AS loose,
			CASE i % 89 WHEN 0 THEN 'NaN' ELSE i % 10 / 10.0 END AS weight, CASE i % 83 WHEN 0 THEN 'infinity' ELSE date '1999-12-01' + i % 60 END AS day,
			timestamptz '2020-01-01 00:00Z' + i * interval '1 min' AS at, nullif(i % 3, 2) = 1 AS paid, (enum_range(NULL::mood))[i % 3] AS mood,
			CASE WHEN i % 11 > 0 THEN repeat(md5(i::text), i % 3) END AS note, ARRAY[i, NULL] AS tags, jsonb_build_object('n', i % 5) AS doc
			FROM generate_series(1, 9020) i`,
		`INSERT INTO sale SELECT * FROM made WHERE id <= 9000`,
		`INSERT INTO sale SELECT * FROM made WHERE id > 9000`,
		`DELETE FROM sale WHERE id IN (5, 500, 9005)`)
	return w
}

func TestColumnReadsFindTheColumnsInUse(t *testing.T) {
	t.Parallel()
	w := newShop(t)
	w.same(t,
		`SELECT md5(string_agg(s::text, '' ORDER BY id)) FROM sale s`,
		`SELECT DISTINCT * FROM item`,
		`SELECT DISTINCT i.*, paid FROM item i, sale WHERE sale.id = i.id`,
		`SELECT DISTINCT i.row_to_json::text FROM item i`,
		`SELECT count(*) FROM item, item other`,
		`SELECT kind, count(*) FROM item JOIN sale USING (id) GROUP BY 1`,
		`SELECT count(DISTINCT note) FROM sale NATURAL JOIN item`,
		`SELECT count(DISTINCT c) FROM item AS i (a, b, c)`,
		`SELECT count(DISTINCT j.c), count(DISTINCT j) FROM (item JOIN sale USING (id)) AS j (a, b, c)`,
		`SELECT count(DISTINCT kind) FROM item WHERE EXISTS (SELECT * FROM sale WHERE sale.item = item.id AND paid)`,
		`SELECT count(DISTINCT kind) FROM item WHERE EXISTS (SELECT DISTINCT * FROM item OFFSET 199)`,
		`SELECT count(DISTINCT name) FROM item WHERE id > (SELECT count(DISTINCT note) FROM sale WHERE item = length(name) AND id < 999)`,
		`SELECT i.id AS key, name, sum(price) FROM item i JOIN sale ON item = i.id GROUP BY key`,
		`SELECT i.*, count(*) FROM item i JOIN sale ON item = i.id GROUP BY 1`,
		`WITH s AS (TABLE sale) SELECT doc, max(tags) FROM s GROUP BY doc`,
		`CREATE TABLE total (kind text, n bigint)`,
		`INSERT INTO total SELECT kind, count(*) FROM item GROUP BY 1 RETURNING *`,
		`UPDATE total SET n = 0 FROM item WHERE item.id = n RETURNING *`,
		`BEGIN READ ONLY`, `SELECT kind, sum(price) FROM item i JOIN sale ON item = i.id GROUP BY 1`, `COMMIT`)

	narrow := w.plan(t, `SELECT mood, count(*) FROM sale GROUP BY 1`)
	if narrow.Method != "fallback" || narrow.ClientBytes > 20_000 {
		t.Errorf("one narrow column of 9,000 rows took %d bytes by method %s", narrow.ClientBytes, narrow.Method)
	}
}

func TestFiltersInTheProxyAreExact(t *testing.T) {
	t.Parallel()
	w := newShop(t)
	for _, condition := range []string{
		`price < 10`, `-20.25 >= price`, `price NOT BETWEEN -1 AND 100.5`, `loose > 1000`, `loose <= 10.10`, `loose = 'NaN'`, `loose < price`,
		`item > 99.5`, `item IN (1, 2.0, NULL)`, `item <> ALL ('{1,2,3,4,5,6,7,8,9,10,11,12,13,14,15,16,17,18}')`, `item IS NULL`, `item < id`,
		`weight = 0.1`, `weight IN (0.1, 0.2)`, `weight = '0.1'`, `weight > 0.5`,
		`day > date '2000-01-01' - interval '36 hours'`, `day <= timestamp '2000-01-05'`, `day = timestamp 'infinity'`, `at < '2020-01-02'`,
		`paid`, `mood = 'high' OR price < 0`, `paid AND length(note) > 40`, `note = ''`,
		`note LIKE 'a%'`, `note LIKE '%a%b%c'`, `note LIKE '_1%'`, `note LIKE '%0#%' ESCAPE '#'`,
	} {
		for _, form := range []string{"%s", "NOT (%s)"} {
			w.same(t, `SELECT count(DISTINCT id), sum(DISTINCT id) FROM sale WHERE `+fmt.Sprintf(form, condition))
		}
	}
	for _, condition := range []string{`code = 'c1 '`, `code = 'c1 '::text`, `code LIKE 'c1'`, `code LIKE 'c1 %'`, `kind LIKE '_\_\%'`, `kind::text <> 'toy'`} {
		w.same(t, `SELECT count(DISTINCT id) FROM item WHERE `+condition)
	}
	for _, join := range []string{"JOIN", "LEFT JOIN", "RIGHT JOIN", "FULL JOIN"} {
		for _, rest := range []string{
			`ON item = i.id AND kind = 'toy' AND price > 0`, `ON item = i.id WHERE kind IS NULL AND note IS NULL`,
			`USING (id) WHERE id > 100 AND name LIKE '%1'`, `ON item = i.id WHERE kind = 'toy' AND paid OR kind = 'tool' AND price < 0`,
		} {
			w.same(t, `SELECT count(*), count(DISTINCT name), sum(price) FROM item i `+join+` sale `+rest)
		}
	}
	w.same(t,
		`SELECT name FROM item i WHERE kind = 'toy' AND NOT EXISTS (SELECT FROM sale WHERE item = i.id AND price > 420)`,
		`SELECT DISTINCT name, (SELECT avg(price) FROM sale WHERE item = i.id AND kind = 'toy') FROM item i WHERE code = 'c1'`,
		`SELECT count(DISTINCT s.id) FROM sale s, item i WHERE i.id < 9 AND NOT EXISTS (SELECT FROM sale WHERE s.item = i.id AND id < 3)`,
		`SELECT count(DISTINCT a.id) FROM sale a JOIN sale b ON a.id = b.item WHERE a.paid AND b.price < 0`)

	plan := strings.Join(simple(w.blind, `EXPLAIN (ANALYZE, COSTS OFF, TIMING OFF)
		SELECT kind, sum(price) FROM item i JOIN sale ON item = i.id WHERE name LIKE '%7' AND paid GROUP BY 1`).Rows, "\n")
	if strings.Contains(plan, "Rows Removed") {
		t.Errorf("the sidecar got rows that the proxy could have dropped:\n%s", plan)
	}
}

func TestSpoolsHaveIndexesAndHiddenStatistics(t *testing.T) {
	t.Parallel()
	w := newShop(t)
	const correlated = `SELECT count(DISTINCT id) FROM sale s WHERE price > (SELECT avg(price) FROM sale WHERE item = s.item)`
	if plan := strings.Join(simple(w.blind, "EXPLAIN ANALYZE "+correlated).Rows, "\n"); !strings.Contains(plan, "Index") {
		t.Errorf("a correlated subquery has no index:\n%s", plan)
	}
	w.same(t, `SELECT count(DISTINCT note), (SELECT count(*) FROM pg_stats WHERE tablename LIKE 'blindrank%') FROM sale, item WHERE item = item.id`)
}

func TestProgressNoticesComeOnRequest(t *testing.T) {
	t.Parallel()
	w := newShop(t)
	var notices []string
	config := must(pgx.ParseConfig(w.blindURL))(t)
	config.OnNotice = func(_ *pgconn.PgConn, n *pgconn.Notice) { notices = append(notices, n.Message) }
	conn := must(pgx.ConnectConfig(ctx, config))(t)
	defer func() { _ = conn.Close(ctx) }()

	const report = `SELECT mood, count(*) FROM sale GROUP BY 1`
	execute(t, conn, report)
	if notices != nil {
		t.Fatalf("got %q unasked", notices)
	}
	execute(t, conn, `SET blindrank.progress = '1us'`)
	execute(t, conn, report)
	if len(notices) == 0 || notices[0] != `read 8998 of 9017 rows of table "sale"` {
		t.Errorf("got the notices %q", notices)
	}
	w.refused(t, "22023", `SET blindrank.progress = often`)
}

func TestColumnsComeAndGoWithoutARewrite(t *testing.T) {
	t.Parallel()
	d := newDeployment(t)
	w, storage := d.twin(t), connect(t, d.StorageURL)
	w.same(t, `CREATE TABLE t (id integer PRIMARY KEY, gone text, n integer)`,
		`INSERT INTO t SELECT i, 'secret' || i, i * 37 % 1009 FROM generate_series(1, 3000) i`, `VACUUM t`)
	rows := rowsTable(t, storage)
	old := w.another(t)
	old.same(t, `BEGIN ISOLATION LEVEL REPEATABLE READ`, `CREATE TEMP TABLE nothing ()`)
	w.sameError(t, `ALTER TABLE t ADD x integer NOT NULL`)
	w.same(t, `BEGIN`, `ALTER TABLE t ADD x integer DEFAULT 1`, `INSERT INTO t VALUES (0)`, `ROLLBACK`,
		`ALTER TABLE t ADD x numeric(5, 1) NOT NULL DEFAULT -7.5, ADD tag text DEFAULT 'old', ADD y integer, DROP gone`,
		`ALTER TABLE t ALTER x SET DEFAULT 3`, `INSERT INTO t (id, n) VALUES (-1, 5)`, `UPDATE t SET y = 1, tag = 'new' WHERE id = 9`)
	old.same(t, `SELECT id, x FROM t ORDER BY x + n, id LIMIT 3`, `COMMIT`)
	if now := rowsTable(t, storage); now != rows {
		t.Fatalf("the rows moved from %s to %s", rows, now)
	}
	agree := func() {
		w.same(t, `SELECT * FROM t WHERE id = 7`, `SELECT DISTINCT x, tag, y FROM t`, `SELECT * FROM t ORDER BY x + n, id LIMIT 5`)
		w.noFallback(t)
		w.same(t, `SELECT * FROM t ORDER BY y, x DESC, n, id LIMIT 5`, `SELECT count(*) FROM t WHERE tag = 'old' AND x < 0 AND y IS NULL`)
		execute(t, w.blind, `RESET blindrank.fallback`)
	}
	agree()
	d.kill(t, "proxy")
	w = w.another(t)
	agree()
	w.same(t, `VACUUM t`)
	agree()

	w.same(t, `ANALYZE t`, `SELECT reltuples FROM pg_class WHERE relname = 't'`, `SELECT pg_total_relation_size('t') > 100000`)
	wantTexts(t, w.blind, `SELECT n_live_tup::text FROM pg_stat_user_tables WHERE relname = 't'`, "3001")

	flip := `UPDATE ` + strings.Replace(rows, "rows_", "pages_", 1) + ` SET cells = set_byte(cells, 5, get_byte(cells, 5) # 1)`
	execute(t, storage, flip)
	wantState(t, fails(w.blind, `SELECT sum(DISTINCT n) FROM t`), "XX001")
	w.same(t, `VACUUM FULL t`) // which stores it afresh, from its rows
	agree()
}

func TestTheSidecarsRoomIsBounded(t *testing.T) {
	t.Setenv("BLINDRANK_SIDECAR_ROOM", "1MB")
	w := newDeployment(t).twin(t)
	w.same(t, `CREATE TABLE t (n integer, note text)`, `INSERT INTO t SELECT i, repeat(md5(i::text), 9) FROM generate_series(1, 5000) i`)
	w.refused(t, "53100", `SELECT count(DISTINCT note) FROM t`)
	for range 8 { // each gives its room back
		w.same(t, `SELECT count(DISTINCT n) FROM t`)
	}
}

func TestFewRowsOfAWideReadAreFetched(t *testing.T) {
	t.Parallel()
	w := newTwin(t)
	w.same(t, "CREATE TABLE page (title text, body text); INSERT INTO page SELECT 't' || i, repeat(md5(i::text), 15) FROM generate_series(1, 6000) i")
	for pattern, few := range map[string]bool{"t%777": true, "t%7": false} {
		sql := "SELECT * FROM page WHERE title LIKE '" + pattern + "'"
		w.same(t, sql)
		if plan := w.plan(t, sql); plan.Method != "fallback" || few != (plan.ClientBytes < 200_000) {
			t.Errorf("%s took %+v", sql, plan)
		}
	}
}
