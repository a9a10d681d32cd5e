// Package routine follows what users' functions, procedures, triggers and DO blocks do.
//
// They run in the sidecar, whose guards keep them from the shadows (sidecar/guard.sql). Two
// things that they may do need the proxy as well, and the sidecar sends it a note of each:
//
//   - A definition meets only empty shadows. [Watcher.Call] checks it against the allow-list
//     and, if it needs rows, undoes the call and has the proxy run its definitions itself.
//   - A notification would go when a write is rolled back in the sidecar. A [Write] sends it
//     again, and refuses the other effects that would be lost with it.
package routine

import (
	"context"
	"encoding/json"
	"slices"

	"github.com/jackc/pgx/v5/pgproto3"

	"blindrank/internal/trusted/sidecar"
	"blindrank/internal/trusted/txn"
)

// noteCode is the SQLSTATE of the notices that blindrank_note sends.
const noteCode = "BR003"

// A note tells of a notification, or of a definition that is about to run.
type note struct {
	ID, Previous string
	Content      struct {
		Channel, Payload  string
		Stack, Role, Path string
	}
}

// A Watcher serves one session. It is not safe for concurrent use.
type Watcher struct {
	tx    *txn.Tx
	relay func(*pgproto3.NoticeResponse) // to the client

	listening bool // notes are wanted
	notes     []note
	holding   bool // notices are kept back
	held      []pgproto3.NoticeResponse
}

// NewWatcher returns a session's Watcher, which sends the client notices with relay.
func NewWatcher(tx *txn.Tx, relay func(*pgproto3.NoticeResponse)) *Watcher {
	return &Watcher{tx: tx, relay: relay}
}

// Hear must be given each of the sidecar's notices.
func (w *Watcher) Hear(notice *pgproto3.NoticeResponse) {
	switch {
	case notice.Code == noteCode:
		var n note
		if w.listening && json.Unmarshal([]byte(notice.Message), &n) == nil { // a function can send any notice
			w.notes = append(w.notes, n)
		}
	case w.holding:
		w.held = append(w.held, *notice)
	default:
		w.relay(notice)
	}
}

// reset forgets what has been heard, and lets notices pass.
func (w *Watcher) reset() { *w = Watcher{tx: w.tx, relay: w.relay} }

// standing returns the notes of what no EXCEPTION handler has undone.
func (w *Watcher) standing(ctx context.Context) ([]note, error) {
	if len(w.notes) == 0 {
		return nil, nil
	}
	last, err := sidecar.JSON[string](ctx, w.tx.Conn, `SELECT pg_catalog.to_json(pg_catalog.current_setting('blindrank.last_note', true))`)
	return chain(w.notes, last), err
}

// chain returns the notes that lead to one, in order.
func chain(notes []note, last string) (found []note) {
	for _, n := range slices.Backward(notes) {
		if n.ID == last {
			found = append(found, n)
			last = n.Previous
		}
	}
	slices.Reverse(found)
	return found
}

// notify sends the notifications among some notes.
func (w *Watcher) notify(ctx context.Context, notes []note) error {
	var pairs [][2]string
	for _, n := range notes {
		if n.Content.Channel != "" {
			pairs = append(pairs, [2]string{n.Content.Channel, n.Content.Payload})
		}
	}
	if len(pairs) == 0 {
		return nil
	}
	encoded, _ := json.Marshal(pairs) // strings always marshal
	return w.tx.Conn.Exchange(ctx, nil, sidecar.Call(`SELECT pg_catalog.count(pg_catalog.blindrank_notify(pair->>0, pair->>1))
		FROM pg_catalog.json_array_elements($1) AS pair`, string(encoded))...)
}

// markEffects notes how things stand, for effectsSQL.
func (w *Watcher) markEffects() {
	w.tx.Conn.QueueSQL(`SELECT FROM pg_catalog.set_config('blindrank.effects', pg_catalog.blindrank_effects(), true)`)
}

// effectsSQL says whether a temporary table, a role or a database has been changed since markEffects.
const effectsSQL = `pg_catalog.blindrank_effects() IS DISTINCT FROM pg_catalog.current_setting('blindrank.effects')`

// ChangedUnseen reports whether the transaction may have changed a role, a database or an
// owner. A function can do those with no note.
func (w *Watcher) ChangedUnseen(ctx context.Context) (changed bool, err error) {
	err = w.tx.Sidecar.Privileged(w.tx.Conn).Run(ctx, `SELECT to_json(NOT current_setting('transaction_read_only')::boolean
		AND (blindrank_shared_changed() OR pg_stat_get_xact_tuples_updated('pg_shdepend'::regclass) > 0))`, nil, &changed)
	return changed, err
}
