package proxy

import (
	"context"
	"slices"
	"strings"
	"time"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/fetch"
	"blindrank/internal/trusted/pgwire"
	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/sidecar"
	"blindrank/internal/trusted/splice"
)

// maxMemo is how many inspections a session remembers.
const maxMemo = 256

// A look-up by key is too quick to afford a transaction and an inspection of its
// own. So a memo has what a session's statements' names and its settings were,
// for as long as no definition can have changed. A default or a check can change a
// setting unseen, so after any other statement a look-up has the sidecar confirm
// the settings as it runs.
type memo struct {
	epoch       query.Epoch
	unsettled   bool   // the end of the transaction may change settings back
	settings    string // those of all the inspections
	confirmed   bool   // they are still the session's
	inspections map[string]*sidecar.Inspection
}

// forget is for a statement that may change a setting.
func (s *session) forget() {
	s.tx.Conn.ForgetKept()
	s.memo = memo{epoch: query.Epoch{Session: s.memo.epoch.Session + 1}, unsettled: true}
}

// settle is for the end of a transaction.
func (s *session) settle() {
	s.endCursors()
	if s.memo.unsettled {
		s.forget()
		s.memo.unsettled = false
	}
}

// epoch returns the present one, or the zero Epoch while definitions are changing.
func (s *session) epoch() query.Epoch {
	version, stable := s.proxy.catalog.Version()
	if !stable {
		return query.Epoch{}
	}
	return query.Epoch{Catalog: version, Session: s.memo.epoch.Session}
}

// holds reports whether an epoch has lasted until now.
func (s *session) holds(epoch query.Epoch) bool { return epoch != query.Epoch{} && epoch == s.epoch() }

// memoKey has all that an inspection depends on in a statement.
func memoKey(statement *query.Statement) string {
	names := slices.Clone(statement.Functions)
	for i := range statement.Relations {
		names = append(names, statement.Relations[i].SQL())
	}
	return strings.Join(names, "\x00")
}

// inspect binds the statement and resolves its names, in the transaction.
func (s *session) inspect(ctx context.Context, portal *pgwire.Portal) error {
	found, err := s.reinspect(ctx, portal)
	if found == nil && err == nil {
		version, stable := s.proxy.catalog.Version()
		found, err = s.tx.Conn.Inspect(ctx, portal.Statement, portal.Params, portal.Reading)
		if err == nil && stable {
			s.remember(memoKey(portal.Statement), found, version)
		}
	}
	if err != nil {
		return err
	}
	s.tx.Inspection = found
	s.tx.KeepsSnapshot = found.KeepsSnapshot()
	return nil
}

// reinspect takes the names from the memo, or returns nil if they may no longer hold.
func (s *session) reinspect(ctx context.Context, portal *pgwire.Portal) (*sidecar.Inspection, error) {
	earlier := s.memo.inspections[memoKey(portal.Statement)]
	fleeting := func(r sidecar.Relation) bool { return r.Temporary || r.OID == 0 } // may come or go with no new version
	if earlier == nil || earlier.KeepsSnapshot() || slices.ContainsFunc(earlier.Relations, fleeting) || !s.holds(s.memo.epoch) {
		return nil, nil
	}
	found, err := s.tx.Conn.Reinspect(ctx, portal.Statement, portal.Params, portal.Reading, earlier)
	if !s.holds(s.memo.epoch) { // it may have waited for DDL
		return nil, err
	}
	return found, err
}

// remember adds an inspection that began under a version of the catalog.
func (s *session) remember(key string, found *sidecar.Inspection, version int64) {
	m := &s.memo
	// A block's own modes end with it, which the memo would not notice.
	ownModes := s.tx.Explicit && (found.ReadOnly || found.KeepsSnapshot())
	if m.unsettled || ownModes {
		return
	}
	if m.inspections != nil && m.settings != found.Settings {
		s.forget()
		return
	}
	if m.inspections == nil || m.epoch.Catalog != version || len(m.inspections) >= maxMemo {
		s.tx.Conn.ForgetKept()
		m.inspections = map[string]*sidecar.Inspection{}
		m.epoch.Catalog = version
		m.settings = found.Settings
	}
	m.inspections[key] = found
}

// current reports whether a portal's description, and the memo, still hold.
func (s *session) current(portal *pgwire.Portal) bool {
	return s.holds(portal.Epoch) && portal.Epoch == s.memo.epoch
}

// mayBeLookup reports whether a statement is a plain SELECT of some rows of one relation.
func mayBeLookup(s *query.Statement) bool {
	return len(s.Relations) == 1 && s.Tree.GetSelectStmt().GetWhereClause() != nil &&
		!s.Writes() && !s.Locks && !s.Groups && !s.SystemColumns
}

// needsTransaction reports whether a look-up cannot take the shortcut.
func needsTransaction(found *sidecar.Inspection) bool {
	for _, traits := range found.Functions {
		if traits.Volatile {
			return true
		}
	}
	return !found.Relations[0].Readable || found.Relations[0].View != "" || found.KeepsSnapshot()
}

// shortcut runs a look-up by key outside any transaction, if it can: one request
// to the engine and one to the sidecar. It takes no lock, so it checks afterwards
// that no definition has changed, and otherwise leaves the statement undone.
func (s *session) shortcut(ctx context.Context, portal *pgwire.Portal, started time.Time) (tag string, done bool, err error) {
	if s.tx.Conn.Status != sidecar.Idle || portal.Suspends() || portal.Reading != "" || !mayBeLookup(portal.Statement) || !s.current(portal) {
		return "", false, nil
	}
	found := s.memo.inspections[memoKey(portal.Statement)]
	if found == nil || needsTransaction(found) {
		return "", false, nil
	}
	s.tx.Inspection = found
	ctx, cancel := found.WithTimeout(ctx, started)
	defer cancel()
	b, err := s.resolve(ctx, portal)
	if err != nil || b.Tables[0] == nil {
		return "", false, nil
	}
	read := fetch.PlanLookup(s.tx, *b)
	if read == nil {
		return "", false, nil
	}
	spliced, err := splice.Build(ctx, s.tx, read, nil)
	if !s.current(portal) {
		return "", false, nil
	}
	if err != nil {
		return "", true, sqlerr.Unlocate(err)
	}
	return s.runLookUp(ctx, portal, spliced)
}

// runLookUp leaves the statement undone if the settings turn out to have changed.
func (s *session) runLookUp(ctx context.Context, portal *pgwire.Portal, spliced *splice.Statement) (tag string, done bool, err error) {
	lookUp := sidecar.LookUp{
		SQL: spliced.SQL, Params: spliced.Params, Formats: portal.Formats,
		Keep: len(portal.Params) > 0, // or else its text has the key in it, and will not come again
	}
	if !s.memo.confirmed {
		lookUp.Settings = s.memo.settings
	}
	c := cursor{session: s, portal: portal}
	verdict, err := s.tx.Conn.RunLookUp(ctx, lookUp, c.relay)
	if verdict == sidecar.Changed {
		s.forget()
		return "", false, nil
	}
	s.memo.confirmed = verdict == sidecar.Lasting
	return c.tag, true, sqlerr.Unlocate(err)
}
