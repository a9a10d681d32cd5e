package proxy

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"strconv"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"
	"github.com/prometheus/client_golang/prometheus"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/catalog"
	"blindrank/internal/trusted/pgwire"
	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/sidecar"
	"blindrank/internal/trusted/vault"
	"blindrank/sqlparse"
)

// A session implements pgwire.Session.
type session struct {
	proxy   *proxy
	client  *pgwire.Client
	conn    *sidecar.Conn
	catalog *catalog.Session
	vault   *vault.Vault
	outside *vault.Vault // for what must not wait for the transaction's end

	database string
	admin    *sidecar.Conn // for what the transaction cannot do or see; opened on demand

	tx       transaction
	prepared map[string]*sqlPrepared
	memo     memo
	fallback string // the setting, at the last statement
	muted    string // the SQLSTATE of a notice that only the proxy's doing causes
	names    int    // of portals and temporary tables made so far
}

func (p *proxy) Open(ctx context.Context, client *pgwire.Client, params map[string]string) (pgwire.Session, error) {
	user := params["user"]
	database := cmp.Or(params["database"], user)
	if _, replication := params["replication"]; replication {
		return nil, sqlerr.New(sqlerr.InvalidAuthorization, "Replicate the storage database instead.", "replication is not supported")
	}
	params = maps.Clone(params)
	delete(params, "user")
	delete(params, "database")

	s := &session{proxy: p, client: client, database: database, prepared: map[string]*sqlPrepared{}, memo: memo{epoch: 1}, vault: p.newVault(), outside: p.newVault()}
	var err error
	if s.conn, err = p.sidecar.Connect(ctx, user, database, params); err != nil {
		return nil, err
	}
	if err = s.checkDialect(); err == nil {
		s.catalog, err = p.catalog.Session(ctx, s.conn, s.vault)
	}
	if err != nil {
		s.Close()
		return nil, err
	}
	s.conn.OnAsync = s.relayAsync
	return s, nil
}

func (s *session) relayAsync(m pgproto3.BackendMessage) {
	// debug_print_plan and its kin would show rows that the role may not read.
	notice, ok := m.(*pgproto3.NoticeResponse)
	if !ok || notice.Code != s.muted && notice.SeverityUnlocalized != "LOG" && notice.SeverityUnlocalized != "DEBUG" {
		s.client.Send(m)
	}
}

// mute drops the notices with a SQLSTATE, until the returned function is called.
func (s *session) mute(code string) (unmute func()) {
	s.muted = code
	return func() { s.muted = "" }
}

func (s *session) PID() uint32                   { return s.conn.PID() }
func (s *session) Parameters() map[string]string { return s.conn.Parameters }
func (s *session) Status() byte                  { return s.conn.Status }

func (s *session) Close() {
	s.vault.Close()
	s.outside.Close()
	s.conn.Close()
	s.release()
	if s.admin != nil {
		s.admin.Close()
	}
}

func (s *session) Parse(sql string) ([]*query.Statement, error) {
	if len(sql) > s.proxy.MaxStatement {
		return nil, sqlerr.New(sqlerr.ProgramLimitExceeded, "Send data with COPY or as parameters, or raise the proxy's --max-statement.",
			"%d bytes of SQL are over the limit of %d", len(sql), s.proxy.MaxStatement)
	}
	return sqlparse.Parse(sql)
}

func (s *session) Describe(ctx context.Context, statement *query.Statement, paramTypes []uint32) (sidecar.Description, error) {
	version, stable := s.proxy.catalog.Version()
	d, err := s.conn.Describe(ctx, statement.SQL, paramTypes)
	if stable && s.conn.Status == sidecar.Idle {
		d.Epoch = sidecar.Epoch{Catalog: version, Session: s.memo.epoch}
	}
	return d, locate(err, statement.Position)
}

func (s *session) Execute(ctx context.Context, portal *pgwire.Portal) (string, error) {
	defer prometheus.NewTimer(statementSeconds).ObserveDuration()
	tag, err := s.execute(ctx, portal)
	return tag, locate(err, portal.Statement.Position)
}

// locate moves an error's position from the text that the sidecar ran to the client's.
func locate(err error, position func(int32) int32) error {
	if e, ok := errors.AsType[*pgconn.PgError](err); ok && e.Position > 0 {
		e.Position = position(e.Position)
	}
	return err
}

// unlocate drops an error's position in a text that is not the client's.
func unlocate(err error) error { return locate(err, func(int32) int32 { return 0 }) }

// newName returns a name that the session has not used.
func (s *session) newName(prefix string) string {
	s.names++
	return prefix + strconv.Itoa(s.names)
}
