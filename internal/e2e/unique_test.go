package e2e

import (
	"testing"

	"blindrank/internal/platform/sqlerr"
)

const members = `CREATE EXTENSION citext;
	CREATE TABLE member (id integer PRIMARY KEY, mail text, badge text, handle citext UNIQUE, host inet UNIQUE, active boolean DEFAULT true);
	INSERT INTO member VALUES (1, 'Ann@a.test', '', 'Ann', '192.0.2.7'), (2, 'bob@b.test', '', NULL, NULL), (3, NULL, 'gold', NULL, NULL);
	CREATE UNIQUE INDEX by_mail ON member (lower(mail));
	CREATE UNIQUE INDEX by_badge ON member (badge) WHERE badge <> '' AND active`

// memberDuplicates each break one key of members.
var memberDuplicates = []string{
	"INSERT INTO member (id, mail) VALUES (9, 'ANN@A.TEST')",
	"INSERT INTO member (id, handle) VALUES (9, 'aNN')",
	"INSERT INTO member (id, host) VALUES (9, '192.0.2.7/32')",
	"INSERT INTO member (id, badge) VALUES (9, 'gold')",
	"UPDATE member SET badge = 'gold' WHERE id = 1",
}

func TestComputedKeys(t *testing.T) {
	t.Parallel()
	w := newTwin(t)
	const all = "SELECT * FROM member ORDER BY id"
	w.same(t, members)
	w.sameError(t, memberDuplicates...)
	w.sameError(t,
		"UPDATE member SET badge = 'tin'",
		"INSERT INTO member (id, mail, handle, badge) VALUES (9, 'ann@a.test', 'ANN', 'gold')", // the oldest index is named
		"CREATE UNIQUE INDEX ON member (length(badge))",
		"CREATE UNIQUE INDEX ON member (active) WHERE id > 1")
	w.same(t,
		"INSERT INTO member (id, badge, active) VALUES (4, 'gold', false), (5, 'gold', NULL), (6, '', true)",
		"UPDATE member SET active = false WHERE id = 3", "UPDATE member SET active = true WHERE id = 4")
	w.sameError(t, "UPDATE member SET active = true WHERE id = 3")

	w.noFallback(t)
	w.same(t,
		"INSERT INTO member (id, mail) VALUES (7, 'BOB@b.test'), (8, 'cy@c.test') ON CONFLICT (lower(mail)) DO UPDATE SET badge = 'tin' RETURNING id, xmax = 0",
		"INSERT INTO member (id, badge) VALUES (9, 'tin'), (10, '') ON CONFLICT (badge) WHERE badge <> '' AND active DO NOTHING RETURNING id",
		"INSERT INTO member AS m (id, handle) VALUES (11, 'ANN') ON CONFLICT (handle) DO UPDATE SET handle = excluded.handle RETURNING *, m.xmax <> 0",
		"INSERT INTO member (id, mail) VALUES (12, 'CY@c.test'), (13, 'dee@d.test'), (14, 'Dee@d.test') ON CONFLICT DO NOTHING RETURNING id",
		"DELETE FROM member WHERE id = 8", "INSERT INTO member (id, mail) VALUES (8, 'CY@C.TEST')")
	w.sameError(t, "INSERT INTO member (id, mail) VALUES (20, 'cy@c.test'), (21, 'Cy@c.test') ON CONFLICT (lower(mail)) DO UPDATE SET badge = ''")
	w.refused(t, sqlerr.FeatureNotSupported, "UPDATE member SET badge = '' WHERE id = 1 RETURNING xmax")
	execute(t, w.blind, "RESET blindrank.fallback")

	for _, change := range []string{
		"ALTER TABLE member RENAME mail TO address; ALTER INDEX by_mail RENAME TO by_address",
		"ALTER TABLE member ADD note text DEFAULT 'none'",
		"ALTER TABLE member ALTER address TYPE varchar(40)",
		"DROP INDEX by_badge; UPDATE member SET badge = 'gold'",
		"ALTER TABLE member DROP handle",
		"VACUUM member",
	} {
		w.same(t, change, all)
		w.sameError(t, "INSERT INTO member VALUES (30, 'ann@a.TEST')")
		w.same(t, "DELETE FROM member WHERE id = 1", "INSERT INTO member VALUES (1, 'ANN@a.test')")
	}

	w.same(t, "CREATE TABLE twin (LIKE member INCLUDING ALL)", "INSERT INTO twin TABLE member",
		"CREATE TABLE ratio (a integer, b integer, c text)", "CREATE UNIQUE INDEX ON ratio ((a / b), c) NULLS NOT DISTINCT WHERE b <> 0",
		"INSERT INTO ratio VALUES (1, 0), (1, 0), (4, 2)")
	w.sameError(t, "INSERT INTO twin VALUES (30, 'ann@a.TEST')", "INSERT INTO ratio VALUES (6, 3)")

	w.same(t, "CREATE ROLE enrols", "GRANT enrols TO CURRENT_USER", "GRANT INSERT, SELECT (id), UPDATE ON member TO enrols", "SET ROLE enrols",
		"INSERT INTO member VALUES (40, 'eve@e.test')", "UPDATE member SET address = 'Fay@f.test' WHERE id = 40")
	w.sameError(t, "INSERT INTO member VALUES (41, 'fay@f.test')")
}

func TestKeysOfEveryComparableType(t *testing.T) {
	t.Parallel()
	w := newTwin(t)
	w.same(t, "CREATE EXTENSION ltree; CREATE TYPE mood AS ENUM ('up', 'down')")
	for kind, v := range map[string]struct{ first, equal, other string }{
		"interval":  {"1 month -1 hour", "29 days 23:00", "30 days"},
		"jsonb":     {`{"a": [1.50, 100, "2.0"], "b": 1.0}`, `{"b": 1, "a": [1.5, 1e2, "2.0"]}`, `{"a": [1.5, 100, "2"], "b": 1}`},
		"numeric[]": {"{1.0,NULL}", "{1,NULL}", "[0:1]={1,NULL}"},
		"text[]":    {`{a,""}`, `{"a",""}`, "{a,NULL}"},
		"numrange":  {"[1.0,2)", "[1,2.00)", "[1,2]"},
		"money":     {"1", "1.00", "2"},
		"ltree":     {"a.b", "a.b", "a.B"},
		"mood":      {"up", "up", "down"},
		"name":      {"x", "x", "y"},
	} {
		for _, index := range []string{"(v)", "((coalesce(v, v))) WHERE v IS NOT NULL"} {
			w.same(t, "CREATE TABLE keyed (v "+kind+"); CREATE UNIQUE INDEX ON keyed "+index,
				"INSERT INTO keyed VALUES ('"+v.first+"')", "INSERT INTO keyed VALUES ('"+v.other+"')")
			w.sameError(t, "INSERT INTO keyed VALUES ('"+v.equal+"')")
			w.same(t, "SELECT * FROM keyed WHERE v = '"+v.equal+"'", "SELECT * FROM keyed WHERE v IN ('"+v.equal+"', '"+v.other+"')", "DROP TABLE keyed")
		}
	}
	w.same(t, "CREATE TABLE odd (words tsvector, n integer)")
	w.refused(t, sqlerr.FeatureNotSupported, "CREATE UNIQUE INDEX ON odd (strip(words))", "CREATE UNIQUE INDEX ON odd (num_nulls(odd))",
		"CREATE TABLE tree (path ltree PRIMARY KEY, up ltree REFERENCES tree)", "CREATE TABLE lists (l integer[] PRIMARY KEY, up integer[] REFERENCES lists)")
}

func TestComputedKeysAmongTransactions(t *testing.T) {
	t.Parallel()
	w := newTwin(t)
	w.same(t, members, "CREATE TABLE visit (member integer REFERENCES member)")
	w.tell(t, `
		a: BEGIN; INSERT INTO member (id, mail, badge) VALUES (4, 'new@n.test', '')
		b: INSERT INTO member (id, badge) VALUES (5, '')
		b& INSERT INTO member (id, mail) VALUES (6, 'NEW@n.test') ON CONFLICT (lower(mail)) DO UPDATE SET badge = 'won' RETURNING id
		a: COMMIT
		b<
		a: BEGIN; UPDATE member SET active = false WHERE id = 3
		b& INSERT INTO member (id, badge) VALUES (7, 'gold')
		a: ROLLBACK
		b<
		-- A NULL foreign key waits for its parent's lock, and keeps none.
		a: BEGIN; LOCK member IN EXCLUSIVE MODE
		b: BEGIN
		b& INSERT INTO visit VALUES (NULL)
		a: COMMIT
		b<
		a: BEGIN; LOCK member IN EXCLUSIVE MODE NOWAIT
		b: UPDATE visit SET member = NULL`)
}

func TestComputedKeysOutlastARotation(t *testing.T) {
	t.Parallel()
	d := newDeployment(t)
	w := d.twin(t)
	w.same(t, members)
	d.up.Stop()
	must(blindrank("rotate", "--dir", d.dir))(t)
	check(t, d.start())
	w.blind = connect(t, inDatabase(t, d.URL, w.blind.Config().Database))
	w.sameError(t, memberDuplicates...)
	w.same(t, "DELETE FROM member WHERE id = 3", "UPDATE member SET badge = 'gold', mail = 'ANN@a.test' WHERE id = 1", "TABLE member")
}
