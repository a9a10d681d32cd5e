package proxy

import (
	"context"
	"errors"
	"slices"
	"strings"

	"blindrank/internal/trusted/plan"
	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/sidecar"
	"blindrank/rewrite"
)

// A look-up by key is too quick to afford a transaction and an inspection of its
// own. So a session remembers what its statements' names and its settings were,
// for as long as no definition and no setting can have changed.

const maxMemo = 256

var errNeedsMore = errors.New("not a plain look-up")

type memo struct {
	epoch       int64
	catalog     int64
	unsettled   bool // the end of the transaction may change settings back
	inspections map[string]*sidecar.Inspection
}

// forget is for a statement that may change a setting.
func (s *session) forget() {
	s.conn.ForgetKept()
	s.memo = memo{epoch: s.memo.epoch + 1, unsettled: true}
}

func (j *job) memoKey() string {
	statement := j.portal.Statement
	names := slices.Clone(statement.Functions)
	for i := range statement.Relations {
		names = append(names, statement.Relations[i].SQL())
	}
	return strings.Join(names, "\x00")
}

// inspect binds the statement and resolves its names, in the transaction.
func (j *job) inspect(ctx context.Context) (err error) {
	version, stable := j.proxy.catalog.Version()
	if j.inspection, err = j.conn.Inspect(ctx, j.portal.Statement, j.portal.Params); err != nil {
		return err
	}
	j.tx.snapshot, j.fallback = j.inspection.KeepsSnapshot(), j.inspection.Fallback
	if m := &j.memo; stable && !m.unsettled && !j.tx.explicit {
		if m.inspections == nil || m.catalog != version || len(m.inspections) >= maxMemo {
			j.conn.ForgetKept()
			m.inspections, m.catalog = map[string]*sidecar.Inspection{}, version
		}
		m.inspections[j.memoKey()] = j.inspection
	}
	return nil
}

// current reports whether the statement's description, and the memo, still hold.
func (j *job) current() bool {
	version, stable := j.proxy.catalog.Version()
	return stable && j.memo.catalog == version && j.portal.Epoch == sidecar.Epoch{Catalog: version, Session: j.memo.epoch}
}

// shortcut runs a look-up by key outside any transaction, if it can: one request
// to the engine and one to the sidecar. It takes no lock, so it checks afterwards
// that no definition has changed, and otherwise leaves the statement undone.
func (j *job) shortcut(ctx context.Context, class class) (tag string, done bool, err error) {
	statement := j.portal.Statement
	if class != data || j.conn.Status != sidecar.Idle || j.portal.Limit > 0 || statement.Locks || statement.Groups || statement.SystemColumns ||
		len(statement.Relations) != 1 || statement.Tree.GetSelectStmt().GetWhereClause() == nil || statement.Relations[0].Written || !j.current() {
		return "", false, nil
	}
	found := j.memo.inspections[j.memoKey()]
	if found == nil || !found.Relations[0].Readable || found.Relations[0].View != "" || found.KeepsSnapshot() {
		return "", false, nil
	}
	for _, traits := range found.Functions {
		if traits.Volatile {
			return "", false, nil
		}
	}
	j.inspection = found
	ctx, cancel := withStatementTimeout(ctx, j.started, found.Timeout)
	defer cancel()
	if j.resolve(ctx) != nil || j.bound.Tables[0] == nil {
		return "", false, nil
	}
	// Whatever else it needs, it needs in a transaction.
	j.bound.Evaluate = func(string, []query.Param) (uint32, [][]byte, error) { return 0, nil, errNeedsMore }
	source := plan.NewSource(j.vault.Snapshot(j.bound.Tables[0]), j.vault.Keys)
	r := new(read)
	if r.accesses, err = rewrite.Plan(&j.bound, []*plan.Source{source}, func() error { return errNeedsMore }); err != nil ||
		len(r.accesses[0].Lookups[0].Values) > maxArrayRows {
		return "", false, nil
	}
	spliced, err := j.fetch(ctx, r)
	if !j.current() {
		return "", false, nil
	}
	switch c := (cursor{session: j.session, portal: j.portal}); {
	case err != nil:
	case len(j.portal.Params) == 0: // its text has the key in it
		tag, err = j.run(ctx, j.portal, spliced.sql, spliced.params)
	default:
		if tag, err = c.fetch(ctx, j.conn.BindKept(spliced.sql, spliced.params, j.portal.Formats)...); err != nil {
			j.conn.ForgetKept()
		}
	}
	return tag, true, unlocate(err)
}
