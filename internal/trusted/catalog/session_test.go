package catalog

import (
	"slices"
	"testing"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/sidecar"
)

func (c client) table(name string) *schema.Table {
	c.t.Helper()
	t, err := c.OwnTable(c.t.Context(), c.oid(name))
	check(c.t, err)
	return t
}

// renumber gives table t a new number and new storage, in the open transaction.
func (c client) renumber() *schema.Table {
	c.t.Helper()
	check(c.t, c.Renumber(c.t.Context(), c.oid("t")))
	t := c.table("t")
	check(c.t, c.vault.Create(c.t.Context(), t))
	return t
}

// hasStorage tries to make a table's storage, which fails if it is there.
func (s *site) hasStorage(t *schema.Table) bool {
	v := s.newVault()
	defer v.Close()
	check(s.t, v.Begin(s.t.Context(), enginewire.Begin))
	return v.Create(s.t.Context(), t) != nil
}

func TestRenumber(t *testing.T) {
	s := newSite(t).start()
	c, other := s.connect(), s.connect()
	c.define("CREATE TABLE t (id integer)").commit()
	first := c.table("t")

	c.define("TRUNCATE t").renumber()
	c.rollback()
	if c.table("t").Number != first.Number || len(s.Retired()) > 0 {
		t.Fatal("a rollback kept the new number")
	}

	passing := c.define("TRUNCATE t").renumber()
	second := c.renumber()
	point, depth := c.Savepoint(), c.vault.Savepoint()
	c.renumber()
	c.RollbackTo(point)
	c.vault.RollbackTo(t.Context(), depth)
	if c.table("t").Number != second.Number || other.relation(first.OID).number != first.Number {
		t.Fatal("before the commit, a session sees the wrong number")
	}
	c.commit()
	if other.table("t").Number != second.Number || !slices.Equal(s.Retired(), []uint64{first.Number}) {
		t.Fatalf("after the commit, the retired numbers are %v", s.Retired())
	}
	if !s.hasStorage(first) || s.hasStorage(passing) {
		t.Error("the wrong storage was dropped")
	}

	for _, number := range []uint64{first.Number, second.Number} {
		check(t, s.Free(t.Context(), c.vault, number))
	}
	if s.hasStorage(first) || !s.hasStorage(second) || len(s.Retired()) > 0 {
		t.Error("Free dropped the wrong storage")
	}

	third := c.define("TRUNCATE t").renumber()
	c.commit()
	if s.start().connect().table("t").Number != third.Number || s.hasStorage(second) || len(s.Retired()) > 0 {
		t.Error("a start lost the number, or did not free the retired one")
	}
}

func TestAnOldSnapshotSeesTheLatestDefinition(t *testing.T) {
	s := newSite(t).start()
	c, other := s.connect(), s.connect()
	c.define("CREATE TABLE t (a integer)").commit()
	c.exec("BEGIN ISOLATION LEVEL SERIALIZABLE; SELECT")
	other.define("ALTER TABLE t ADD b integer UNIQUE").commit()
	latest := c.define("ALTER TABLE t ADD c integer").table("t")
	if len(latest.Columns) != 3 || len(latest.UniqueKeys) != 1 {
		t.Errorf("got %+v", latest)
	}
	if left := c.ask("SELECT count(*) FROM pg_class WHERE relpersistence = 't'"); left != "0" {
		t.Errorf("it left %s temporary relations", left)
	}
	c.exec("SET TRANSACTION READ ONLY")
	if err := c.tryCommit(); !sqlerr.Is(err, sqlerr.SerializationFailure) {
		t.Errorf("read-only, it gives %v", err)
	}
}

// pg_dump cannot order these.
func TestACycleThroughADomainIsRestored(t *testing.T) {
	s := newSite(t).start()
	s.connect().define(`CREATE SEQUENCE s; CREATE DOMAIN d AS integer DEFAULT nextval('s'); CREATE TABLE t (id d, list d[] DEFAULT '{-1}');
		ALTER SEQUENCE s OWNED BY t.id`).commit()
	c := s.start().connect()
	if got := c.ask("pg_get_serial_sequence('t', 'id') || ' ' || (SELECT typdefault FROM pg_type WHERE typname = 'd')"); got != "public.s nextval('public.s'::regclass)" {
		t.Errorf("got %s, and %s", got, c.warnings())
	}
}

func TestOnlyTheProxyCanRunPrivilegedQueries(t *testing.T) {
	c := newSite(t).start().connect()
	for _, call := range []string{"blindrank_privileged('guess', $1, NULL)", "blindrank_privileged(NULL, $1, NULL)", "blindrank_latest($1, NULL)"} {
		_, err := sidecar.JSON[string](t.Context(), c.conn.Conn, "SELECT "+call, "SELECT to_json(rolpassword) FROM pg_authid")
		if !sqlerr.Is(err, sqlerr.InsufficientPrivilege) {
			t.Errorf("%s gives %v", call, err)
		}
	}
}
