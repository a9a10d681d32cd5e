package catalog

import (
	"context"
	"maps"
	"slices"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/rs/zerolog"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/catalog/state"
)

// maxWarnings bounds those that a client gets at login.
const maxWarnings = 10

// trouble is what sessions need to know of the objects that could not be restored.
type trouble struct {
	warnings   map[uint32][]*pgconn.PgError // by database; 0 is for all
	unwritable map[location]string          // each table with the label of what it lacks
	unreadable map[location]string
}

// noteTrouble follows a change of the state. It needs the turn.
func (c *Catalog) noteTrouble() {
	warnings := map[uint32][]*pgconn.PgError{}
	for _, id := range slices.Sorted(maps.Keys(c.missing)) {
		o, fault := c.state.Objects[id], c.missing[id]
		database, there := c.addresses[o.Database]
		if o.Database != 0 && !there { // the database's own warning covers it
			continue
		}
		w := sqlerr.New(sqlerr.Warning, state.RepairHint, "could not restore %s", o.Label)
		if o.Class == state.StatementClass {
			w.Hint = "It is from the log of an earlier release. docs/catalog.md says what to do."
		}
		w.Detail = fault.Message + " (SQLSTATE " + fault.Code + ")"
		warnings[database.OID] = append(warnings[database.OID], w)
	}
	unwritable := map[location]string{}
	for id, lacked := range c.state.Unguarded(c.missing) {
		if at, there := c.addresses[id]; there {
			unwritable[at.location()] = lacked.Label
		}
	}
	c.mutex.Lock()
	defer c.mutex.Unlock()
	c.trouble.warnings = warnings
	c.trouble.unwritable = unwritable
}

// logTrouble names nothing: only an object's class, and its ID.
func (c *Catalog) logTrouble(ctx context.Context) {
	for _, id := range slices.Sorted(maps.Keys(c.missing)) {
		zerolog.Ctx(ctx).Warn().Uint64("object", uint64(id)).Str("class", c.state.Objects[id].Class).Str("state", c.missing[id].Code).
			Msg("a definition could not be restored: log in to see which, and why")
	}
}

// Warnings describes what could not be restored, for a client that has just logged in.
func (s *Session) Warnings() []*pgconn.PgError {
	s.catalog.mutex.Lock()
	defer s.catalog.mutex.Unlock()
	warnings := slices.Concat(s.catalog.trouble.warnings[0], s.catalog.trouble.warnings[s.database])
	if len(warnings) <= maxWarnings {
		return warnings
	}
	return append(warnings[:maxWarnings], sqlerr.New(sqlerr.Warning, "", "could not restore %d more definitions", len(warnings)-maxWarnings))
}

func (c *Catalog) checkReadable(at location) error {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if lacked, is := c.trouble.unreadable[at]; is {
		return sqlerr.New(sqlerr.NotInPrerequisiteState, state.RepairHint, "the table cannot be read without %s, which could not be restored", lacked)
	}
	return nil
}

func (c *Catalog) checkWritable(at location) error {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if lacked, is := c.trouble.unwritable[at]; is {
		return sqlerr.New(sqlerr.NotInPrerequisiteState, state.RepairHint, "the table cannot be changed without %s, which could not be restored", lacked)
	}
	return nil
}

// checkWrites refuses a transaction that has written to a table which lacks a constraint or a default.
func (s *Session) checkWrites(ctx context.Context) error {
	s.catalog.mutex.Lock()
	troubled := len(s.catalog.trouble.unwritable) > 0
	s.catalog.mutex.Unlock()
	if !troubled || !s.vault.InTransaction() {
		return nil
	}
	var written []uint32
	if err := s.conn.Run(ctx, `SELECT to_json(blindrank_written()::bigint[])`, nil, &written); err != nil {
		return err
	}
	for _, oid := range written {
		if err := s.catalog.checkWritable(location{s.database, oid}); err != nil {
			return err
		}
	}
	return nil
}
