package e2e

import (
	"cmp"
	"flag"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"blindrank/internal/platform/pgserver"
	"blindrank/internal/platform/sqlerr"
)

var (
	histories = flag.Int("histories", 6, "how many histories TestConcurrentHistories compares")
	replayed  = flag.String("replay", "", "the seeds of the histories to compare instead, with commas between")
)

const (
	historiesAtOnce = 24 // they share each restart
	historySessions = 3
	phaseSteps      = 22
)

// A history is random statements from several sessions, in a database of its own.
//
// Each goes to the proxy first, and then to PostgreSQL, which must give the same answer.
// The proxy may also decline: time out on a lock, report a conflict, or refuse. PostgreSQL's
// session is then failed too, so the two stay in step.
type history struct {
	*author
	*twin    // its connections are closed
	sessions []*twin
	log      []string

	compared, declined int
	// void is set if only PostgreSQL found a SERIALIZABLE conflict, which it may do without need.
	void   bool
	failed bool
}

var declines = []string{sqlerr.LockNotAvailable, sqlerr.SerializationFailure, sqlerr.FeatureNotSupported}

// lostRace matches PostgreSQL's own errors for DDL that has waited for another's change to
// one row of a system catalog. The reference cannot give them, as it takes the two in turn.
var lostRace = regexp.MustCompile(`^(XX000 tuple concurrently updated|23505 duplicate key value violates unique constraint "pg_)`)

func TestConcurrentHistories(t *testing.T) {
	t.Parallel()
	wanted, next := historySeeds(t)
	newDeployment(t).compareHistories(t, wanted, next)
}

// compareHistories draws seeds from next, until so many histories have been compared.
func (d *deployment) compareHistories(t *testing.T, wanted int, next func() uint64) {
	reference := newReference(t)
	var finished, compared, declined int
	for finished < wanted {
		// Each phase ends with a restart. A history with an even seed has two, and any other one.
		var seeds [2][]uint64
		for range min(historiesAtOnce, wanted-finished) {
			one := next()
			seeds[one%2] = append(seeds[one%2], one)
		}
		var group []*history
		for _, joining := range seeds {
			group = append(group, newHistories(t, d.URL, reference, joining)...)
			inParallel(t, group, (*history).runPhase)
			old := d.PIDs["proxy"]
			d.signal(t, "proxy", syscall.SIGTERM)
			check(t, d.await(func() bool { return d.PIDs["proxy"] != old }))
		}
		inParallel(t, group, (*history).compareEnds)
		for _, server := range []string{d.URL, reference} {
			dropHistories(t, server, group)
		}
		for _, h := range group {
			if !h.void {
				finished++
				compared += h.compared
				declined += h.declined
			}
		}
	}
	t.Logf("%d histories: %d statements compared, and %d declined", finished, compared, declined)
	if declined > compared/10 {
		t.Error("the proxy declined too many")
	}
}

// historySeeds returns how many histories must be compared, and a source of their seeds.
func historySeeds(t *testing.T) (wanted int, next func() uint64) {
	var listed []uint64
	for text := range strings.FieldsFuncSeq(*replayed, func(r rune) bool { return r == ',' }) {
		listed = append(listed, must(strconv.ParseUint(text, 10, 64))(t))
	}
	following := *seed
	return cmp.Or(len(listed), *histories), func() (one uint64) {
		if len(listed) > 0 {
			one, listed = listed[0], listed[1:]
			return one
		}
		following++
		return following - 1
	}
}

// inParallel takes a step of each history that has not failed.
func inParallel(t *testing.T, group []*history, step func(*history, *testing.T)) {
	t.Run("group", func(t *testing.T) {
		for _, h := range group {
			t.Run(fmt.Sprint("seed ", h.seed), func(t *testing.T) {
				t.Parallel()
				defer h.explain(t)
				if !h.failed {
					step(h, t)
				}
			})
		}
	})
}

// newReference starts a PostgreSQL whose first role has the rights of a deployment's.
// That of plainURL is a superuser, whom no REVOKE affects.
func newReference(t *testing.T) string {
	server, stop, err := pgserver.Scratch(ctx, "postgres")
	check(t, err)
	t.Cleanup(stop)
	admin := connect(t, server)
	execute(t, admin, "CREATE ROLE blindrank LOGIN CREATEDB CREATEROLE PASSWORD 'reference'")
	execute(t, admin, "ALTER SYSTEM SET fsync = off")
	execute(t, admin, "ALTER SYSTEM SET autovacuum = off")
	execute(t, admin, "SELECT pg_reload_conf()")
	return as(t, server, "blindrank", "reference")
}

// newHistories makes a database for each seed on both servers. A new session costs
// more than most statements, so they share one.
func newHistories(t *testing.T, proxy, reference string, seeds []uint64) (group []*history) {
	admin := (&twin{blindURL: proxy, plainURL: reference}).another(t)
	defer admin.close()
	for _, seed := range seeds {
		h := &history{author: newAuthor(seed)}
		h.twin = &twin{blindURL: inDatabase(t, proxy, h.database), plainURL: inDatabase(t, reference, h.database)}
		admin.same(t, "CREATE DATABASE "+h.database+" STRATEGY file_copy", h.roles())
		w := h.another(t)
		w.same(t, h.setUp())
		w.close()
		group = append(group, h)
	}
	return group
}

func (w *twin) close() {
	_ = w.blind.Close(ctx)
	_ = w.plain.Close(ctx)
}

func (h *history) explain(t *testing.T) {
	if t.Failed() {
		h.failed = true
		t.Log("\n" + strings.Join(h.log, "\n"))
	}
}

func (h *history) runPhase(t *testing.T) {
	h.sessions = nil
	for range historySessions {
		w := h.another(t)
		execute(t, w.blind, "SET lock_timeout = 40")
		execute(t, w.plain, "SET lock_timeout = '10s'")
		h.sessions = append(h.sessions, w)
	}
	for range phaseSteps {
		i := h.IntN(historySessions)
		sql, isDDL := h.statement(h.sessions[i].plain.PgConn().TxStatus())
		if state := h.step(t, i, sql); state == sqlerr.LockNotAvailable && isDDL {
			h.waitItOut(t, i, sql)
		}
	}
	for _, i := range h.Perm(historySessions) {
		h.step(t, i, pick(h.generator, "COMMIT", "COMMIT", "COMMIT", "ROLLBACK"))
		h.sessions[i].close()
	}
	h.log = append(h.log, "-- restart")
}

func stateOf(a answer) string { return a.Error[:min(5, len(a.Error))] }

// step runs a statement on both sides, and returns the proxy's SQLSTATE.
func (h *history) step(t *testing.T, session int, sql string) string {
	if h.void {
		return ""
	}
	got := simple(h.sessions[session].blind, sql)
	h.follow(t, session, sql, got)
	return stateOf(got)
}

// follow has PostgreSQL do what the proxy has done.
func (h *history) follow(t *testing.T, session int, sql string, got answer) {
	plain := h.sessions[session].plain
	h.log = append(h.log, fmt.Sprintf("%c: %s -- %s%.90s", 'a'+session, sql, got.Tag, got.Error))
	if slices.Contains(declines, stateOf(got)) || lostRace.MatchString(got.Error) {
		h.declined++
		if got.Status == 'E' {
			_ = fails(plain, "SELECT 1 / 0")
		} else {
			execute(t, plain, "ROLLBACK")
		}
		return
	}
	want := simple(plain, sql)
	if strings.Contains(want.Error, "read/write dependencies") {
		h.void = true
		return
	}
	h.compared++
	// Which of several bad rows is met first depends on their order.
	for _, a := range []*answer{&got, &want} {
		a.Error = stateOf(*a)
		if strings.HasPrefix(a.Error, "22") || strings.HasPrefix(a.Error, "23") {
			a.Error = "a bad row"
		}
	}
	equal(t, sql, got, want)
}

// waitItOut sends DDL again that has timed out, and commits the one transaction that is in its way.
func (h *history) waitItOut(t *testing.T, session int, sql string) {
	var open []int
	for i, w := range h.sessions {
		if w.blind.PgConn().TxStatus() != 'I' {
			open = append(open, i)
		}
	}
	if len(open) != 1 || open[0] == session || h.void {
		return
	}
	waiter := h.sessions[session].blind
	execute(t, waiter, "SET lock_timeout = 0")
	answered := make(chan answer, 1)
	go func() { answered <- simple(waiter, sql) }()
	watch := story{watcher: connect(t, h.blindURL)}
	for len(answered) == 0 && !watch.waiting(t, waiter) {
		time.Sleep(2 * time.Millisecond)
	}
	_ = watch.watcher.Close(ctx)
	if len(answered) == 0 {
		h.step(t, open[0], "COMMIT")
	}
	if got := <-answered; !h.void {
		h.follow(t, session, sql, got)
	}
	execute(t, waiter, "SET lock_timeout = 40")
}

// sharedState is what pg_dump leaves out.
const sharedState = `SELECT rolname, rolcreatedb, rolconnlimit, rolvaliduntil, rolconfig, shobj_description(oid, 'pg_authid'),
		ARRAY(SELECT roleid::regrole::text || admin_option FROM pg_auth_members WHERE member = r.oid ORDER BY 1),
		(SELECT array_agg(setconfig::text ORDER BY setconfig::text) FROM pg_db_role_setting, pg_database d WHERE setdatabase = d.oid AND datname = current_database())
	FROM pg_roles r WHERE starts_with(rolname, current_database() || '_') ORDER BY rolname`

// unreadable lists the tables that pg_dump would be refused, with their privileges.
const unreadable = `SELECT oid::regclass::text, relacl::text FROM pg_class
	WHERE oid >= 16384 AND relkind = 'r' AND relpersistence = 'p' AND NOT has_table_privilege(oid, 'SELECT')`

func (h *history) compareEnds(t *testing.T) {
	if h.void {
		return
	}
	w := h.another(t)
	defer w.close()
	w.same(t, sharedState, unreadable)
	rows, _ := w.plain.Query(ctx, unreadable) // CollectRows has the error
	for _, table := range must(pgx.CollectRows(rows, pgx.RowToStructByPos[struct{ Name, Rights string }]))(t) {
		w.same(t, "GRANT SELECT ON "+table.Name+" TO blindrank")
	}
	sameLines(t, contents(t, h.blindURL), contents(t, h.plainURL))
}

func dropHistories(t *testing.T, server string, group []*history) {
	admin := connect(t, server)
	var roles []string
	for _, h := range group {
		execute(t, admin, "DROP DATABASE "+h.database)
		roles = append(roles, h.expand("{r0}, {r1}"))
	}
	execute(t, admin, "DROP ROLE "+strings.Join(roles, ", "))
	check(t, admin.Close(ctx))
}
