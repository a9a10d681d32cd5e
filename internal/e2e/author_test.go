package e2e

import (
	"fmt"
	"math/rand/v2"
	"regexp"
	"strings"
)

// An author writes a history's statements. Many are wrong for the state that they meet,
// and must then fail as they do in PostgreSQL.
type author struct {
	*generator
	seed     uint64
	database string
}

func newAuthor(seed uint64) *author {
	return &author{generator: &generator{Rand: rand.New(rand.NewPCG(seed, 13))}, seed: seed, database: fmt.Sprint("history", seed)}
}

func (a *author) roles() string {
	return a.expand("CREATE ROLE {r0}; CREATE ROLE {r1}; GRANT {r0}, {r1} TO blindrank")
}

func (a *author) setUp() string {
	return a.expand(`CREATE SCHEMA s; GRANT ALL ON SCHEMA public, s TO PUBLIC; CREATE TABLE anchor (); GRANT SELECT ON anchor TO PUBLIC;
		CREATE TYPE mood AS ENUM ('sad', 'ok'); CREATE DOMAIN amount AS integer; CREATE SEQUENCE ticket; GRANT ALL ON ticket TO PUBLIC;
		CREATE TABLE t0 (id integer PRIMARY KEY, a integer, b amount, m mood DEFAULT 'sad');
		CREATE TABLE t1 (id integer, a integer REFERENCES t0 ON DELETE CASCADE, b integer);
		CREATE TABLE s.t1 (id integer, a integer, b integer); GRANT ALL ON t0, t1, s.t1 TO {r0};
		INSERT INTO t0 VALUES (1, 1, 1), (2, 2, NULL), (3, 3, 3); INSERT INTO t1 VALUES (1, 1, 1), (2, 2, 2); INSERT INTO s.t1 VALUES (1, 5, 5)`)
}

// In these templates {name} is any one of that name's fillers.
var (
	fillers = map[string][]string{
		"table":     {"t0", "t0", "t0", "t1", "t1", "t1", "s.t1", "t2"},
		"new":       {"t2", "t3"},
		"column":    {"a", "a", "b", "b", "c"},
		"added":     {"c", "d", "e"},
		"n":         {"1", "2", "3", "4", "5", "6"},
		"value":     {"{n}", "{n}", "{n}", "NULL", "-1"},
		"view":      {"v0", "v1"},
		"label":     {"'sad'", "'ok'", "'low'"},
		"role":      {"{r0}", "{r1}"},
		"isolation": {"READ COMMITTED", "REPEATABLE READ", "SERIALIZABLE"},
		"action":    {"", "ON DELETE CASCADE", "ON DELETE SET NULL ON UPDATE CASCADE", "DEFERRABLE INITIALLY DEFERRED", "NOT VALID"},
		"type": {
			"integer", "integer DEFAULT {n} NOT NULL", "mood DEFAULT {label}", "amount DEFAULT {n}", "date DEFAULT '02/03/2024'",
			"timestamptz DEFAULT '2024-05-01 12:00'", "integer DEFAULT current_setting('app.tenant')::integer", "text DEFAULT current_user",
			"interval DEFAULT '-1 2:00'", "real DEFAULT 0.1", "mood[] DEFAULT ARRAY[{label}::mood]", "bigint GENERATED ALWAYS AS (id * 2) STORED",
		},
	}
	definitions = []string{
		"CREATE TABLE {new} (id integer UNIQUE, a integer, b integer, {added} {type})", "CREATE TABLE {new} (LIKE {table} INCLUDING ALL)",
		"CREATE TEMP TABLE scratch (n integer)", "DROP TABLE {table} CASCADE", "TRUNCATE {table} CASCADE",
		"ALTER TABLE {table} ADD {added} {type}", "ALTER TABLE {table} ADD {added} {type}", "ALTER TABLE {table} ADD {added} {type}",
		"ALTER TABLE {table} DROP {column} CASCADE", "ALTER TABLE {table} RENAME {column} TO {added}", "ALTER TABLE {table} RENAME TO {new}",
		"ALTER TABLE {table} SET SCHEMA s", "ALTER TABLE {table} ALTER {column} TYPE bigint USING {column} + 1",
		"ALTER TABLE {table} ALTER {column} SET NOT NULL", "ALTER TABLE {table} ALTER {column} SET DEFAULT {value}",
		"ALTER TABLE {table} ADD CONSTRAINT k{n} CHECK ({column} > 0)", "ALTER TABLE {table} ADD CONSTRAINT k{n} UNIQUE ({column})",
		"ALTER TABLE {table} ADD CONSTRAINT k{n} FOREIGN KEY (b) REFERENCES t0 {action}", "ALTER TABLE {table} DROP CONSTRAINT IF EXISTS k{n} CASCADE",
		"CREATE INDEX i{n} ON {table} ((10 / ({column} - 2)))", "CREATE INDEX i{n} ON {table} ({column} DESC) WHERE id > 1", "DROP INDEX IF EXISTS i{n}",
		"CREATE OR REPLACE VIEW {view} AS SELECT id, {column} AS n, {label}::mood AS m, '02/03/2024'::date AS day FROM {table}", "DROP VIEW {view} CASCADE",
		"ALTER TYPE mood RENAME VALUE {label} TO {label}", "ALTER TYPE mood ADD VALUE IF NOT EXISTS 'low' BEFORE 'ok'",
		"ALTER DOMAIN amount ADD CONSTRAINT k{n} CHECK (VALUE < {n} + 2)", "ALTER DOMAIN amount SET DEFAULT {n}",
		"ALTER SEQUENCE ticket MINVALUE {n} START 6 INCREMENT {n}", "ALTER SEQUENCE ticket RESTART {n}0", "ALTER SCHEMA s RENAME TO z", "ALTER SCHEMA z RENAME TO s",
		"GRANT SELECT, INSERT ON {table} TO {role}", "GRANT UPDATE ({column}) ON {table} TO {role} WITH GRANT OPTION", "REVOKE ALL ON {table} FROM {role} CASCADE",
		"ALTER TABLE {table} OWNER TO {role}", "ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO {role}", "GRANT {role} TO {role}",
		"ALTER ROLE {role} CONNECTION LIMIT {n} VALID UNTIL '02/03/2040'", "ALTER ROLE {role} SET work_mem = '{n}MB'", "COMMENT ON ROLE {role} IS 'it''s {n}'",
		"ALTER DATABASE {database} SET lock_timeout = '{n}min'", "COMMENT ON COLUMN {table}.{column} IS E'line\\n{n}'",
	}
	sessionSettings = []string{
		"SET search_path = s, public", "RESET search_path", "SET TimeZone = 'Asia/Tokyo'", "SET DateStyle = 'German, DMY'", "SET IntervalStyle = sql_standard",
		"SET app.tenant = {n}", "SET ROLE {role}", "RESET ROLE", "RESET ROLE", "SET default_transaction_isolation = '{isolation}'",
	}
	rowStatements = []string{
		"INSERT INTO {table} (id, a, b) VALUES ({n}{n}, {value}, {value})", "INSERT INTO {table} (id) VALUES ({n}{n}), ({n}{n}{n})",
		"INSERT INTO t0 (id) VALUES ({n}) ON CONFLICT (id) DO UPDATE SET a = {value}", "UPDATE {table} SET {column} = {value} WHERE id = {n}",
		"UPDATE {table} SET {column} = {column} + 1", "UPDATE t0 SET m = {label} WHERE id > {n}", "DELETE FROM {table} WHERE id = {n}",
		"TABLE {table}", "TABLE {view}", "SELECT id FROM {table} ORDER BY {column} DESC, id LIMIT 2", "SELECT id FROM {table} WHERE id = {n} FOR SHARE",
		"SELECT nextval('ticket')", "SELECT setval('ticket', {n}00)",
	}
)

var placeholder = regexp.MustCompile(`\{\w+\}`)

func (a *author) expand(template string) string {
	return placeholder.ReplaceAllStringFunc(template, func(match string) string {
		switch name := strings.Trim(match, "{}"); name {
		case "database":
			return a.database
		case "r0", "r1":
			return a.database + "_" + name
		default:
			return a.expand(pick(a.generator, fillers[name]...))
		}
	})
}

// statement returns one for a session in that state of transaction.
func (a *author) statement(status byte) (sql string, isDDL bool) {
	switch {
	case status == 'E':
		return pick(a.generator, "ROLLBACK TO s", "ROLLBACK TO s", "ROLLBACK"), false
	case status == 'I' && a.chance(0.3):
		// The proxy takes its snapshot at the first use of a table.
		return a.expand("BEGIN ISOLATION LEVEL {isolation}; SELECT FROM public.anchor; SAVEPOINT s"), false
	case status == 'T' && a.chance(0.25):
		return pick(a.generator, "COMMIT", "COMMIT", "COMMIT", "SAVEPOINT s", "SAVEPOINT s", "ROLLBACK TO s"), false
	case a.chance(0.15):
		return a.expand(pick(a.generator, sessionSettings...)), false
	case a.chance(0.4):
		return a.expand(pick(a.generator, rowStatements...)), false
	}
	return a.expand(pick(a.generator, definitions...)), true
}
