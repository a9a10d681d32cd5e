package catalog

import (
	"testing"

	"blindrank/internal/keys/keytest"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/s1/enginetest"
	"blindrank/internal/trusted/lease"
	"blindrank/internal/trusted/sidecar"
	"blindrank/internal/trusted/vault"
	"blindrank/sqlparse"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A site is an engine over its own storage, and the catalog that was last restored from it.
type site struct {
	*Catalog
	t        *testing.T
	newVault func() *vault.Vault
}

// newSite has no catalog until it is started.
func newSite(t *testing.T) *site {
	keys := keytest.New(t)
	engines, err := vault.Engines(enginetest.Start(t, keys.Engine), keys.Proxy)
	check(t, err)
	held, _, err := lease.Take(t.Context(), engines)
	check(t, err)
	t.Cleanup(held.Release)
	return &site{t: t, newVault: func() *vault.Vault {
		v := vault.New(engines, keys.Proxy, held.Holder)
		t.Cleanup(v.Close)
		return v
	}}
}

// start restores the catalog in a new sidecar.
func (s *site) start() *site {
	s.t.Helper()
	stored, err := Read(s.t.Context(), s.newVault())
	check(s.t, err)
	s.Catalog, err = stored.Restore(s.t.Context(), sidecar.DefaultDir(), 4)
	check(s.t, err)
	s.t.Cleanup(s.Sidecar.Close)
	return s
}

// A client uses a Session as the proxy does.
type client struct {
	*Session
	t *testing.T
}

func (s *site) connect() client {
	s.t.Helper()
	conn, err := s.Sidecar.Connect(s.t.Context(), sidecar.Owner, sidecar.Owner, nil)
	check(s.t, err)
	s.t.Cleanup(conn.Close)
	session, err := s.Session(s.t.Context(), conn, s.newVault())
	check(s.t, err)
	return client{session, s.t}
}

func (c client) exec(sql string) {
	c.t.Helper()
	check(c.t, c.conn.Exec(c.t.Context(), sql))
}

// define runs DDL, in a new transaction unless one is open.
func (c client) define(sql string) client {
	c.t.Helper()
	if c.conn.Status == sidecar.Idle {
		c.exec("BEGIN")
	}
	check(c.t, c.vault.Begin(c.t.Context(), enginewire.Begin))
	statements, err := sqlparse.Parse(sql)
	check(c.t, err)
	for _, statement := range statements {
		_, err := c.Define(c.t.Context(), Definition{Statement: statement, Run: func() error { return c.conn.Exec(c.t.Context(), statement.SQL) }})
		check(c.t, err)
	}
	return c
}

func (c client) tryCommit() error {
	err := c.Commit(c.t.Context(), func() error {
		if err := c.vault.Commit(c.t.Context()); err != nil {
			return err
		}
		return c.conn.Exec(c.t.Context(), "COMMIT")
	})
	c.rollback()
	return err
}

func (c client) commit() {
	c.t.Helper()
	check(c.t, c.tryCommit())
}

func (c client) rollback() {
	c.vault.Rollback(c.t.Context())
	c.exec("ROLLBACK")
	c.End()
}

func (c client) ask(expression string) string {
	c.t.Helper()
	answer, err := sidecar.JSON[string](c.t.Context(), c.conn.Conn, "SELECT to_json(("+expression+")::text)")
	check(c.t, err)
	return answer
}

func (c client) oid(name string) uint32 {
	c.t.Helper()
	oid, err := sidecar.JSON[uint32](c.t.Context(), c.conn.Conn, "SELECT $1::regclass::oid", name)
	check(c.t, err)
	return oid
}
