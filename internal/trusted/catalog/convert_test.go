package catalog

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/catalog/oldlog"
	"blindrank/internal/trusted/seal"
	"blindrank/internal/trusted/sidecar"
)

// writeLog stores statements as an old release would have. Each table gets its position for a number.
func (s *site) writeLog(statements ...string) *site {
	v := s.newVault()
	var records []enginewire.Record
	for i, sql := range statements {
		e := oldlog.Entry{Database: sidecar.Owner, SessionUser: sidecar.Owner, Settings: [][2]string{{"search_path", "public"}}, SQL: sql}
		if rest, creates := strings.CutPrefix(sql, "CREATE TABLE "); creates {
			e.Created = []oldlog.Creation{{Name: "public." + strings.Fields(rest)[0], Number: uint64(i + 1), Relkind: 'r'}}
		}
		id := token.RandomID()
		records = append(records, enginewire.Record{ID: id, Data: v.Keys.Seal(seal.CatalogEntry, id, &e)})
	}
	check(s.t, v.Atomically(s.t.Context(), func() error { return replace(s.t.Context(), v, records, nil) }))
	return s
}

func (c client) warnings() (text string) {
	for _, w := range c.Warnings() {
		text += w.Message + "\n"
	}
	return text
}

func TestAnOldLogIsConvertedAsFarAsItCanBe(t *testing.T) {
	statements := []string{"CREATE TABLE t (a text)", "CREATE TABLE u (a text)", "CREATE TYPE e AS ENUM ('x')", "ALTER TYPE e ADD VALUE 'y'"}
	for i := range 120 { // so that the window slides between the next two
		statements = append(statements, fmt.Sprintf("COMMENT ON TABLE t IS '%d'", i))
	}
	statements = append(statements, "ALTER TYPE e RENAME TO f")
	statements = append(statements, slices.Repeat([]string{"COMMENT ON TABLE u IS 'between'"}, 20)...)
	s := newSite(t).writeLog(append(statements,
		"CREATE TABLE early (v e DEFAULT 'y')",
		"ALTER ROLE blindrank SET track_io_timing = on", // which takes a superuser
		`ALTER TABLE t ADD CHECK (a > 'a' COLLATE "lost")`,
		"ALTER ROLE nobody PASSWORD 'SCRAM-SHA-256$4096:secret'",
		"ALTER TABLE u ADD b text")...)

	for range 2 {
		c := s.start().connect()
		if got := c.ask(`SELECT concat_ws(' ', pg_typeof((NULL::early).v), current_setting('track_io_timing'), current_setting('is_superuser'),
			obj_description('t'::regclass), pg_typeof((NULL::u).b))`); got != "f on off 119 text" {
			t.Errorf("got %s", got)
		}
		if got := c.warnings(); strings.Count(got, "\n") != 2 || !strings.Contains(got, "statement 148 (ALTER TABLE t ADD CHECK") || strings.Contains(got, "secret") {
			t.Errorf("the warnings are\n%s", got)
		}
		if c.table("u").Number != 2 || s.checkWritable(location{c.database, c.oid("u")}) != nil || s.checkWritable(location{c.database, c.oid("t")}) == nil {
			t.Error("a table has the wrong number, or the wrong one can be written")
		}
	}
	c := s.connect()
	c.define("DROP TABLE t").commit()
	if got := c.warnings(); strings.Contains(got, "ADD CHECK") {
		t.Errorf("the warnings are\n%s", got)
	}
}

func TestAnOldLogStaysIfATableWouldBeLost(t *testing.T) {
	s := newSite(t).writeLog(`CREATE TABLE lost (a text COLLATE "lost")`, "CREATE TABLE altered (a integer)",
		`ALTER TABLE altered ALTER a TYPE text COLLATE "lost"`, "CREATE TABLE sound (a integer)").start()
	c := s.connect()
	if _, err := c.OwnTable(t.Context(), c.oid("altered")); !sqlerr.Is(err, sqlerr.NotInPrerequisiteState) || c.table("sound").Number != 4 {
		t.Errorf("the altered table gives %v", err)
	}
	if err := c.define("COMMENT ON TABLE sound IS 'new'").tryCommit(); !sqlerr.Is(err, sqlerr.NotInPrerequisiteState) {
		t.Errorf("a change gives %v", err)
	}
	stored, err := Read(t.Context(), s.newVault())
	if err != nil || len(stored.log) != 4 {
		t.Errorf("the log is not there: %v", err)
	}
}

func TestOIDsIn(t *testing.T) {
	const array = "\x00\x00\x00\x01\x00\x00\x00\x01\x00\x00\x0e\x96\x00\x00\x00\x03\x00\x00\x00\x01" + // {4, NULL, 258}
		"\x00\x00\x00\x04\x00\x00\x00\x04\xff\xff\xff\xff\x00\x00\x00\x04\x00\x00\x01\x02"
	if got := oidsIn([]byte(array), true); !slices.Equal(got, []uint32{4, 258}) {
		t.Errorf("got %v", got)
	}
}
