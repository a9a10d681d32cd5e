package compact

import (
	"context"
	"time"

	"blindrank/internal/trusted/sidecar"
	"blindrank/internal/trusted/vault"
)

// keepSessions is how long idle sessions are kept. It is longer than a busy table's rest, and
// shorter than DROP DATABASE waits for a session to go.
const keepSessions = 3 * time.Second

// sessions are what work on a table needs. New ones cost more than most passes do.
type sessions struct {
	database string
	admin    *sidecar.Conn
	vault    *vault.Vault
	idle     time.Time // since when
}

func (s *sessions) close() {
	s.admin.Close()
	s.vault.Close()
}

// open returns the idle sessions if they are in a database, or else new ones.
func (c *Compactor) open(ctx context.Context, database string) (*sessions, error) {
	if s := c.takeIdle(func(s *sessions) bool { return s.database == database }); s != nil {
		return s, nil
	}
	admin, err := c.sidecar.Admin(ctx, database)
	if err != nil {
		return nil, err
	}
	return &sessions{database: database, admin: admin, vault: c.newVault()}, nil
}

// finish ends the sessions' transaction, and keeps them if all went well.
func (c *Compactor) finish(ctx context.Context, s *sessions, failure error) {
	if failure == nil && s.admin.Exec(ctx, "ROLLBACK") == nil {
		s.vault.Forget()
		s.idle = time.Now()
		c.locked(func() { s, c.idle = c.idle, s })
	}
	if s != nil {
		s.close()
	}
}

// takeIdle returns the idle sessions if there are any, and they are wanted.
func (c *Compactor) takeIdle(wanted func(*sessions) bool) (s *sessions) {
	c.locked(func() {
		if c.idle != nil && wanted(c.idle) {
			s, c.idle = c.idle, nil
		}
	})
	return s
}

// closeIdle closes the sessions that have been idle for some time.
func (c *Compactor) closeIdle(atLeast time.Duration) {
	if s := c.takeIdle(func(s *sessions) bool { return time.Since(s.idle) >= atLeast }); s != nil {
		s.close()
	}
}
