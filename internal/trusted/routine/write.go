package routine

import (
	"context"
	"encoding/json"
	"fmt"

	"github.com/jackc/pgx/v5/pgproto3"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/sidecar"
)

// A Write follows a statement that changes or locks encrypted rows. The sidecar may run that
// several times, and rolls each run back. Only the last counts, and only it is heard.
type Write struct {
	*Watcher
	bound *query.Bound
	kept  []note // of the latest run
}

// Write starts to follow a statement. The caller must call Finish.
func (w *Watcher) Write(b *query.Bound) *Write {
	w.listening = true
	w.holding = b.Tree.GetCopyStmt() == nil // which runs once, and may have a notice for every row
	return &Write{Watcher: w, bound: b}
}

// Run has run run the statement once. It must be called under the savepoint that undoes that.
func (w *Write) Run(ctx context.Context, run func() error) (err error) {
	w.notes, w.held, w.kept = nil, nil, nil
	hasRoutines := w.tx.Catalog.HasRoutines()
	if hasRoutines {
		w.markEffects()
	}
	if err := run(); err != nil {
		return err
	}
	if hasRoutines {
		if err := w.checkEffects(ctx); err != nil {
			return err
		}
	}
	w.kept, err = w.standing(ctx)
	w.notes = nil
	return err
}

// checkEffects fires the deferred triggers, and refuses what the rollback would lose.
func (w *Write) checkEffects(ctx context.Context) error {
	var written []uint32
	for i, t := range w.bound.Tables {
		if t != nil && w.bound.Relations[i].Written {
			written = append(written, t.OID)
		}
	}
	names, _ := json.Marshal(append([]string{}, w.bound.Functions...)) // strings and integers always marshal
	tables, _ := json.Marshal(written)
	var found struct{ Effects, Notify bool }
	decode := func(m pgproto3.BackendMessage) error {
		if row, ok := m.(*pgproto3.DataRow); ok {
			return json.Unmarshal(row.Values[0], &found)
		}
		return nil
	}
	ask := sidecar.Call(fmt.Sprintf(`SELECT pg_catalog.json_build_object('Effects', %s, 'Notify',
		pg_catalog.blindrank_has_notify(ARRAY(SELECT pg_catalog.json_array_elements_text($1))::pg_catalog.name[], pg_catalog.blindrank_oids($2)))`,
		effectsSQL), string(names), string(tables))
	if err := w.tx.Conn.Exchange(ctx, decode, append(sidecar.Call("SET CONSTRAINTS ALL IMMEDIATE"), ask...)...); err != nil {
		return err
	}
	switch {
	case found.Effects:
		return sqlerr.Unsupported("Do that in a statement of its own.",
			"a function cannot write a temporary table, or change a role, while its statement writes or locks an encrypted table")
	case found.Notify:
		return sqlerr.Unsupported("Use PERFORM pg_notify(channel, payload).",
			"a function cannot have a NOTIFY statement while its statement writes or locks an encrypted table")
	}
	return nil
}

// Finish takes the statement's outcome, and returns it. It passes on the notices of the last
// run and, after a success, its notifications and those of its foreign keys' actions.
func (w *Write) Finish(ctx context.Context, failure error) error {
	notes, held := append(w.kept, w.notes...), w.held
	w.reset()
	for i := range held {
		w.relay(&held[i])
	}
	if failure != nil {
		return failure
	}
	return w.notify(ctx, notes)
}
