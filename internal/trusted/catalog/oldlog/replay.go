package oldlog

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/catalog/state"
	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/sidecar"
	"blindrank/sqlparse"
)

// A statement can be moved ahead of at least minWindow others, and at most maxWindow.
const minWindow, maxWindow = 32, 128

// A Relation is where the replay put a relation that has a number. It may since have been dropped.
type Relation struct {
	Creation
	Database, OID uint32
}

// A Failure is a statement that could not be applied.
type Failure struct {
	state.Fault
	Position int      // in the log, from 1
	Text     string   // with no password
	Database uint32   // 0 if that is not there either
	Names    []uint32 // the relations that it names
	// Constrains is set if it may have been meant to limit what they hold.
	Constrains bool
	// Reshapes is the table whose columns it changed, and whose rows would now be misread.
	Reshapes uint32
	// LosesTable is set if it created a table that was never dropped.
	LosesTable bool
}

// An Outcome is what a replay made, and could not.
type Outcome struct {
	Relations map[uint64]Relation // by number
	Failures  []Failure
}

// An attempt is one way to run an entry.
type attempt struct {
	*Entry
	sql       string
	superuser bool
}

// A replayer keeps its latest statements in an open transaction, each after a savepoint, so
// that it can put another before them.
type replayer struct {
	Outcome
	server       *sidecar.Server
	conn         *sidecar.Conn
	databaseName string
	database     uint32
	window       []attempt
}

// Replay runs the log on a sidecar that has only the first role and database.
func (l Log) Replay(ctx context.Context, server *sidecar.Server) (*Outcome, error) {
	r := &replayer{server: server, Outcome: Outcome{Relations: map[uint64]Relation{}}}
	defer r.disconnect()
	for i := range l {
		err := r.replay(ctx, &l[i])
		if err == nil {
			continue
		}
		if !sidecar.Refused(ctx, err) {
			return nil, err
		}
		if err := r.report(ctx, l, i, err); err != nil {
			return nil, err
		}
	}
	return &r.Outcome, r.commit(ctx)
}

func (r *replayer) disconnect() {
	if r.conn != nil {
		r.conn.Close()
	}
	r.conn = nil
	r.database = 0
}

func (r *replayer) connect(ctx context.Context, database string) (err error) {
	if r.conn != nil && database == r.databaseName {
		return nil
	}
	if err := r.commit(ctx); err != nil {
		return err
	}
	r.disconnect()
	r.databaseName = database
	r.conn, err = r.server.Admin(ctx, database)
	if err != nil {
		return err
	}
	r.database, err = sidecar.JSON[uint32](ctx, r.conn, `SELECT oid FROM pg_catalog.pg_database WHERE datname = $1`, database)
	return err
}

func (r *replayer) commit(ctx context.Context) error {
	r.window = nil
	if r.conn == nil || r.conn.Status == sidecar.Idle {
		return nil
	}
	return r.conn.Exec(ctx, "COMMIT")
}

// parse gives an empty statement for one that the proxy wrote itself, or cannot parse.
func parse(sql string) *query.Statement {
	statements, err := sqlparse.Parse(sql)
	if err != nil || len(statements) != 1 {
		return new(query.Statement)
	}
	return statements[0]
}

func (r *replayer) replay(ctx context.Context, e *Entry) error {
	if err := r.connect(ctx, e.Database); err != nil {
		return err
	}
	tree := parse(e.SQL).Tree
	if tree.GetCreatedbStmt() != nil || tree.GetDropdbStmt() != nil {
		if err := r.commit(ctx); err != nil {
			return err
		}
		return r.tryEach(ctx, e, r.run)
	}
	if err := r.slide(ctx); err != nil {
		return err
	}
	err := r.tryEach(ctx, e, r.push)
	if err != nil && sidecar.Refused(ctx, err) {
		err = r.hoist(ctx, attempt{Entry: e, sql: e.SQL}, err)
	}
	if alter := tree.GetAlterEnumStmt(); err == nil && alter != nil && alter.OldVal == "" {
		return r.commit(ctx) // a new label cannot be used until then
	}
	return err
}

// tryEach runs an entry as it is, then restated, and then as a superuser: it was allowed
// once, by rules or settings that may have changed.
func (r *replayer) tryEach(ctx context.Context, e *Entry, run func(context.Context, attempt) error) error {
	a := attempt{Entry: e, sql: e.SQL}
	err := run(ctx, a)
	if err == nil || !sidecar.Refused(ctx, err) {
		return err
	}
	if restated := restate(e.SQL); restated != "" {
		a.sql = restated
		err = run(ctx, a)
	}
	if sqlerr.Is(err, sqlerr.InsufficientPrivilege) {
		a.superuser = true
		err = run(ctx, a)
	}
	return err
}

// push runs a statement at the end of the window, or else leaves the window as it was.
func (r *replayer) push(ctx context.Context, a attempt) error {
	if r.conn.Status == sidecar.Idle {
		r.conn.QueueSQL("BEGIN")
	}
	r.conn.QueueSQL(fmt.Sprint("SAVEPOINT s", len(r.window)))
	failure := r.run(ctx, a)
	r.window = append(r.window, a)
	if failure == nil {
		return nil
	}
	if err := r.rewind(ctx, len(r.window)-1); err != nil {
		return err
	}
	return failure
}

func (r *replayer) pushAll(ctx context.Context, attempts []attempt) error {
	for _, a := range attempts {
		if err := r.push(ctx, a); err != nil {
			return err
		}
	}
	return nil
}

// rewind undoes all but the window's first n statements.
func (r *replayer) rewind(ctx context.Context, n int) error {
	if n == len(r.window) {
		return nil
	}
	r.window = r.window[:n]
	return r.conn.Exec(ctx, fmt.Sprintf("ROLLBACK TO s%d; RELEASE s%[1]d", n))
}

// slide commits the older statements of a full window.
func (r *replayer) slide(ctx context.Context) error {
	if len(r.window) < maxWindow {
		return nil
	}
	older := len(r.window) - minWindow
	latest := slices.Clone(r.window[older:])
	if err := r.rewind(ctx, older); err != nil {
		return err
	}
	if err := r.commit(ctx); err != nil {
		return err
	}
	return r.pushAll(ctx, latest)
}

// hoist moves a statement ahead of the fewest others that let them all succeed: those had not
// committed when it ran. If there is no such place it returns failure.
func (r *replayer) hoist(ctx context.Context, a attempt, failure error) error {
	original := slices.Clone(r.window)
	for n := len(original) - 1; n >= 0; n-- {
		if err := r.rewind(ctx, n); err != nil {
			return err
		}
		err := r.pushAll(ctx, append([]attempt{a}, original[n:]...))
		if err == nil || !sidecar.Refused(ctx, err) {
			return err
		}
	}
	if err := r.rewind(ctx, 0); err != nil {
		return err
	}
	if err := r.pushAll(ctx, original); err != nil {
		return fmt.Errorf("statements of the old log that succeeded now fail with SQLSTATE %s", sqlerr.From(err).Code)
	}
	return failure
}

func (r *replayer) run(ctx context.Context, a attempt) error {
	if a.SQL == "" {
		return r.drop(ctx, a.Dropped)
	}
	if err := r.as(ctx, a, func() error { return r.conn.Exec(ctx, a.sql) }); err != nil {
		return err
	}
	for _, created := range a.Created {
		oid, err := sidecar.JSON[uint32](ctx, r.conn, `SELECT $1::pg_catalog.regclass::pg_catalog.oid`, created.Name)
		if err != nil {
			return err
		}
		r.Relations[created.Number] = Relation{Creation: created, Database: r.database, OID: oid}
	}
	return nil
}

// as calls do under an entry's roles and settings.
func (r *replayer) as(ctx context.Context, a attempt, do func() error) error {
	var promote, demote string
	if a.superuser {
		for _, role := range a.roles() {
			promote += "ALTER ROLE " + pgx.Identifier{role}.Sanitize() + " SUPERUSER;"
		}
		// The statement may have renamed one.
		demote = "UPDATE pg_catalog.pg_authid SET rolsuper = false WHERE rolsuper AND oid <> 10"
		if err := r.conn.Exec(ctx, promote); err != nil {
			return err
		}
	}
	failure := r.enter(ctx, a.Entry)
	if failure == nil {
		failure = do()
	}
	if r.conn.Status == sidecar.Failed { // going back to the savepoint undoes it all
		return failure
	}
	if err := r.conn.Exec(ctx, "SET SESSION AUTHORIZATION DEFAULT; SET ROLE NONE; SET search_path = pg_catalog;"+demote); err != nil {
		return err
	}
	return failure
}

func (r *replayer) enter(ctx context.Context, e *Entry) error {
	for _, setting := range append([][2]string{{"session_authorization", e.SessionUser}}, e.Settings...) {
		if err := r.conn.Exchange(ctx, nil, sidecar.Call(`SELECT pg_catalog.set_config($1, $2, false)`, setting[:]...)...); err != nil {
			return err
		}
	}
	return nil
}

// roles returns the session's role, and any that it had set.
func (e *Entry) roles() []string {
	roles := []string{e.SessionUser}
	for _, setting := range e.Settings {
		if name, value := setting[0], setting[1]; name == "role" && value != "none" && !strings.HasPrefix(value, "pg_") {
			roles = append(roles, value)
		}
	}
	return roles
}

func (r *replayer) drop(ctx context.Context, numbers []uint64) error {
	var oids []string
	for _, number := range numbers {
		oids = append(oids, fmt.Sprint(r.Relations[number].OID))
	}
	names, err := sidecar.JSON[[]string](ctx, r.conn, `SELECT pg_catalog.json_agg(oid::pg_catalog.regclass)
		FROM pg_catalog.pg_class WHERE oid = ANY ($1) AND relkind = 'r'`, "{"+strings.Join(oids, ",")+"}")
	if err != nil || len(names) == 0 {
		return err
	}
	return r.conn.Exec(ctx, `DROP TABLE `+strings.Join(names, ", ")+` CASCADE`)
}

// report notes that entry i failed, and what that leaves in doubt.
func (r *replayer) report(ctx context.Context, l Log, i int, cause error) error {
	e, statement := &l[i], parse(l[i].SQL)
	f := Failure{Position: i + 1, Text: e.SQL, Database: r.database, LosesTable: l.leavesTable(i)}
	f.Fault = state.Fault{Code: sqlerr.From(cause).Code, Message: sqlerr.From(cause).Message}
	f.Constrains = statement.Tree.GetAlterTableStmt() != nil || statement.Tree.GetIndexStmt().GetUnique() || f.LosesTable
	if start := strings.Index(f.Text, "SCRAM-SHA-256$"); start >= 0 {
		f.Text = f.Text[:start] + "…"
	}
	for _, relation := range statement.Relations {
		oid, err := r.resolve(ctx, e, relation.SQL())
		if err != nil {
			return err
		}
		f.Names = append(f.Names, oid)
		if alter := statement.Tree.GetAlterTableStmt(); relation.Node == alter.GetRelation() && slices.ContainsFunc(alter.Cmds, reshapes) {
			f.Reshapes = oid
		}
	}
	r.Failures = append(r.Failures, f)
	return nil
}

// resolve returns the OID that a name had for an entry, or 0.
func (r *replayer) resolve(ctx context.Context, e *Entry, name string) (oid uint32, err error) {
	if r.conn == nil {
		return 0, nil
	}
	if err := r.commit(ctx); err != nil {
		return 0, err
	}
	err = r.as(ctx, attempt{Entry: e, superuser: true}, func() (err error) {
		oid, err = sidecar.JSON[uint32](ctx, r.conn, `SELECT pg_catalog.to_regclass($1)::pg_catalog.oid`, name)
		return err
	})
	if err != nil && !sidecar.Refused(ctx, err) {
		return 0, err
	}
	return oid, nil
}

func reshapes(command *pg.Node) bool {
	kind := command.GetAlterTableCmd().GetSubtype()
	return kind == pg.AlterTableType_AT_AddColumn || kind == pg.AlterTableType_AT_DropColumn || kind == pg.AlterTableType_AT_AlterColumnType
}

// leavesTable reports whether entry i made a table that no later entry dropped.
func (l Log) leavesTable(i int) bool {
	return slices.ContainsFunc(l[i].Created, func(c Creation) bool {
		return c.Kind() == state.Table && !slices.ContainsFunc(l[i+1:], func(later Entry) bool {
			return slices.Contains(later.Dropped, c.Number) || parse(later.SQL).Tree.GetDropdbStmt().GetDbname() == l[i].Database
		})
	})
}
