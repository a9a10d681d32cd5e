package e2e

import (
	"testing"

	"blindrank/internal/platform/sqlerr"
)

func TestForeignKeyTiming(t *testing.T) {
	stories(t, `CREATE TABLE team (id numeric PRIMARY KEY); INSERT INTO team VALUES (1.0), (2), (3); CREATE TABLE spare (n integer)`, map[string]string{
		"cascades before the checks that they cause": `
			a: CREATE TABLE player (id integer PRIMARY KEY, team numeric REFERENCES team ON DELETE CASCADE ON UPDATE CASCADE)
			a: CREATE TABLE goal (scorer integer REFERENCES player, team numeric REFERENCES team ON DELETE CASCADE ON UPDATE SET NULL)
			a: INSERT INTO player VALUES (1, 1), (2, 2), (3, 3); INSERT INTO goal VALUES (1, 1), (2, 2), (3, 1)
			a: DELETE FROM team WHERE id = 2
			a: DELETE FROM team WHERE id = 3
			a: UPDATE team SET id = 1.000 WHERE id = 1
			a: SELECT * FROM player FULL JOIN goal ON scorer = id
			a: CREATE TABLE tree (id integer PRIMARY KEY, up integer REFERENCES tree ON UPDATE CASCADE); INSERT INTO tree VALUES (1, NULL), (2, NULL)
			a: UPDATE tree SET id = 5, up = 1 WHERE id = 1
			a: TABLE tree`,
		"a key that is not valid": `
			a: CREATE TABLE fan (name text, team numeric); INSERT INTO fan VALUES ('old', 9), ('new', 1)
			a: ALTER TABLE fan ADD FOREIGN KEY (team) REFERENCES team DEFERRABLE NOT VALID
			a: UPDATE fan SET name = name || '!'
			a: UPDATE fan SET team = 9
			a: UPDATE fan SET team = 10 - team
			a: UPDATE fan SET name = 'once'; UPDATE fan SET name = 'twice'
			a: BEGIN; SET CONSTRAINTS ALL DEFERRED; INSERT INTO fan VALUES ('brief', 9); DELETE FROM fan WHERE name = 'brief'; COMMIT`,
		"deferred checks and DDL": `
			a: CREATE TABLE fan (team numeric REFERENCES team DEFERRABLE INITIALLY DEFERRED)
			a: BEGIN; INSERT INTO fan VALUES (7); TRUNCATE spare; ALTER TABLE team ADD name text; DROP TABLE spare CASCADE; SAVEPOINT s
			a: ALTER TABLE fan ADD n integer
			a: ROLLBACK TO s; TRUNCATE fan
			a: ROLLBACK TO s; DROP TABLE fan
			a: ROLLBACK TO s; INSERT INTO team VALUES (7); COMMIT
			a: INSERT INTO fan VALUES (NULL); TRUNCATE fan
			a: BEGIN; DELETE FROM team; ALTER TABLE fan DROP CONSTRAINT fan_team_fkey
			a: ROLLBACK; BEGIN; INSERT INTO fan VALUES (8); DROP TABLE team CASCADE; COMMIT`,
		"deferral by schema, and of MATCH FULL": `
			a: CREATE SCHEMA s; CREATE TABLE pair (a integer, b integer, UNIQUE (a, b))
			a: CREATE TABLE fan (team numeric CONSTRAINT k REFERENCES team DEFERRABLE)
			a: CREATE TABLE s.half (a integer, b integer, CONSTRAINT k FOREIGN KEY (a, b) REFERENCES pair (a, b) MATCH FULL DEFERRABLE)
			a: BEGIN; SET CONSTRAINTS s.k DEFERRED; INSERT INTO s.half VALUES (1, NULL); SAVEPOINT s; INSERT INTO fan VALUES (9)
			a: ROLLBACK TO s; UPDATE s.half SET a = NULL; COMMIT
			a: BEGIN; SET CONSTRAINTS s.k DEFERRED; INSERT INTO s.half VALUES (1, NULL)
			a: COMMIT`,
		"waits": `
			a: CREATE TABLE fan (team numeric REFERENCES team); CREATE TABLE song (team numeric REFERENCES team ON DELETE CASCADE)
			a: INSERT INTO fan VALUES (1), (2); INSERT INTO song VALUES (1)
			a: BEGIN; DELETE FROM fan WHERE team = 1
			b& DELETE FROM team WHERE id = 1
			a: COMMIT
			b<
			a: BEGIN; DELETE FROM fan
			b& DELETE FROM team WHERE id = 2
			a: ROLLBACK
			b<
			a: BEGIN; INSERT INTO song SELECT 3 FROM generate_series(1, 200)
			b: DELETE FROM fan; DELETE FROM team WHERE id = 2
			b& DELETE FROM team WHERE id = 3
			a: COMMIT
			b<
			a: TABLE song
			a: BEGIN; INSERT INTO team VALUES (4)
			b: INSERT INTO fan VALUES (4)
			a: COMMIT; BEGIN; DELETE FROM team
			b& INSERT INTO fan VALUES (4)
			a: COMMIT
			b<`,
		"children that a snapshot lacks": `
			a: CREATE TABLE fan (team numeric REFERENCES team); CREATE TABLE song (team numeric REFERENCES team ON DELETE CASCADE)
			a: INSERT INTO fan VALUES (3)
			a: BEGIN ISOLATION LEVEL REPEATABLE READ; CREATE TEMP TABLE notes (n integer); ALTER TABLE spare ADD m integer; SAVEPOINT s
			b: INSERT INTO fan VALUES (1); INSERT INTO song VALUES (2); DELETE FROM fan WHERE team = 3
			a: DELETE FROM team WHERE id = 1
			a: ROLLBACK TO s; DELETE FROM team WHERE id = 2
			a: ROLLBACK TO s; DELETE FROM team WHERE id = 3
			a: COMMIT`,
	})
}

func TestActionsHaveTheOwnersRights(t *testing.T) {
	w := newTwin(t)
	w.same(t, `CREATE ROLE lodger; CREATE ROLE caller; GRANT lodger, caller TO blindrank; GRANT CREATE ON SCHEMA public TO lodger; CREATE SEQUENCE secret;
		SET ROLE lodger; CREATE TABLE room (name text PRIMARY KEY); GRANT ALL ON room TO caller;
		INSERT INTO room VALUES ('a'), ('b'), ('lodger'), ('1');
		CREATE TABLE lamp (room text DEFAULT current_user REFERENCES room ON DELETE SET DEFAULT); INSERT INTO lamp VALUES ('a');
		CREATE TABLE safe (room text DEFAULT nextval('secret') REFERENCES room ON DELETE SET DEFAULT); INSERT INTO safe VALUES ('b')`)
	w.tell(t, `
		a: SET ROLE caller; DELETE FROM room WHERE name = 'a'
		a: DELETE FROM room WHERE name = 'b'
		a: RESET ROLE; SELECT nextval('secret'), * FROM lamp, safe`)
}

func TestUpserts(t *testing.T) {
	stories(t, `CREATE TABLE seat (id integer UNIQUE, place integer UNIQUE, n integer DEFAULT 0); INSERT INTO seat VALUES (1, 1), (2, 2)`, map[string]string{
		"rows that clash only if a conflict is missed": `
			a: INSERT INTO seat SELECT unnest(ARRAY[1, 3]), 30 ON CONFLICT (id) DO NOTHING RETURNING *
			a: INSERT INTO seat SELECT unnest(ARRAY[4, 2]), 40 ON CONFLICT (id) DO UPDATE SET n = seat.n + 1 RETURNING *
			a: WITH i AS (INSERT INTO seat AS s SELECT 1, generate_series(7, 8) ON CONFLICT (id) DO UPDATE SET n = 1 WHERE s.place > 1 RETURNING 1) TABLE i
			a: INSERT INTO seat SELECT unnest(ARRAY[5, 6]), 50 ON CONFLICT (id) DO NOTHING
			a: INSERT INTO seat SELECT 1, generate_series(7, 8) ON CONFLICT (id) DO UPDATE SET n = 1
			a: INSERT INTO seat SELECT 9, 1 ON CONFLICT (id) DO NOTHING
			a: TABLE seat`,
		"waits": `
			a: BEGIN; DELETE FROM seat WHERE id = 1
			b& INSERT INTO seat VALUES (1, 10) ON CONFLICT DO NOTHING
			a: COMMIT
			b<
			a: BEGIN; UPDATE seat SET place = 20 WHERE id = 2
			b& INSERT INTO seat SELECT 3, 2 ON CONFLICT (id) DO NOTHING
			a: COMMIT
			b<
			a: BEGIN; INSERT INTO seat VALUES (4, 4)
			b& BEGIN; INSERT INTO seat VALUES (4, 5) ON CONFLICT DO NOTHING
			c& INSERT INTO seat VALUES (4, 6) ON CONFLICT (id) DO UPDATE SET n = seat.n + 1
			a: COMMIT
			b<
			c<
			a: TABLE seat`,
	})

	w := newTwin(t)
	w.same(t, "CREATE TABLE tag (name varchar, padded char(3)); CREATE UNIQUE INDEX ON tag (name text_pattern_ops, padded bpchar_pattern_ops)")
	w.refused(t, sqlerr.FeatureNotSupported, "CREATE UNIQUE INDEX ON tag (name bpchar_ops)", "CREATE UNIQUE INDEX ON tag (padded, name bpchar_pattern_ops)")
}
