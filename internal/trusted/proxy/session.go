package proxy

import (
	"cmp"
	"context"
	"maps"

	"github.com/jackc/pgx/v5/pgproto3"
	"github.com/prometheus/client_golang/prometheus"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/pgwire"
	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/routine"
	"blindrank/internal/trusted/txn"
	"blindrank/internal/trusted/write"
	"blindrank/sqlparse"
)

// A session implements pgwire.Session.
type session struct {
	proxy   *proxy
	client  *pgwire.Client
	tx      *txn.Tx
	writer  *write.Writer
	watcher *routine.Watcher
	unwatch func()

	// The transaction's.
	savepoints []savepoint
	recording  recording

	declared map[string]declaration // cursors, by name
	nesting  int                    // of the statements that are running
	memo     memo
	listens  bool   // it may have run LISTEN
	muted    string // the SQLSTATE of a notice that only the proxy's doing causes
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

	conn, err := p.sidecar.Connect(ctx, user, database, params)
	if err != nil {
		return nil, err
	}
	s := &session{proxy: p, client: client, declared: map[string]declaration{}, memo: memo{epoch: query.Epoch{Session: 1}}}
	s.tx = &txn.Tx{Shared: p.shared, Database: database, Conn: conn, Vault: p.newVault(), Outside: p.newVault(), Notice: s.notice}
	s.writer = write.New(s.tx)
	s.watcher = routine.NewWatcher(s.tx, func(m *pgproto3.NoticeResponse) { client.Send(m) })
	// Otherwise a session that has been terminated would keep its row locks until its client spoke.
	s.unwatch = conn.OnDeath(func() { client.End(conn.LastWords) })
	if err := s.tx.CheckDialect(); err != nil {
		s.Close()
		return nil, err
	}
	s.tx.Catalog, err = p.catalog.Session(ctx, conn, s.tx.Vault)
	if err != nil {
		s.Close()
		return nil, err
	}
	conn.OnAsync = s.relayAsync
	return s, nil
}

func (s *session) notice(message string) {
	s.client.Send(&pgproto3.NoticeResponse{Severity: "NOTICE", SeverityUnlocalized: "NOTICE", Code: "00000", Message: message})
	s.client.Flush()
}

func (s *session) relayAsync(m pgproto3.BackendMessage) {
	notice, isNotice := m.(*pgproto3.NoticeResponse)
	switch {
	case !isNotice:
		s.client.Send(m)
	case notice.Code == s.muted:
	case notice.SeverityUnlocalized == "LOG" || notice.SeverityUnlocalized == "DEBUG":
		// debug_print_plan and its kin would show rows that the role may not read.
	default:
		s.watcher.Hear(notice)
	}
}

// mute drops the notices with a SQLSTATE, until the returned function is called.
func (s *session) mute(code string) (unmute func()) {
	s.muted = code
	return func() { s.muted = "" }
}

func (s *session) PID() uint32                   { return s.tx.Conn.PID() }
func (s *session) Parameters() map[string]string { return s.tx.Conn.Parameters }
func (s *session) Status() byte                  { return s.tx.Conn.Status }

func (s *session) Close() {
	s.unwatch()
	s.tx.Close()
	s.recordEnd()
}

func (s *session) Parse(sql string) ([]*query.Statement, error) {
	if len(sql) > s.proxy.MaxStatement {
		return nil, sqlerr.New(sqlerr.ProgramLimitExceeded, "Send data with COPY or as parameters, or raise the proxy's --max-statement.",
			"%d bytes of SQL are over the limit of %d", len(sql), s.proxy.MaxStatement)
	}
	return sqlparse.Parse(sql)
}

func (s *session) Execute(ctx context.Context, portal *pgwire.Portal) (string, error) {
	defer prometheus.NewTimer(statementSeconds).ObserveDuration()
	tag, err := s.execute(ctx, portal)
	return tag, sqlerr.Locate(err, portal.Statement.Position)
}
