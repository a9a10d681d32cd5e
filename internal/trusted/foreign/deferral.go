package foreign

import (
	"context"
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/sidecar"
)

// A Deferral is a transaction's checks that wait, and its SET CONSTRAINTS. Its lists
// are only appended to or replaced, so a copy is a savepoint.
type Deferral struct {
	checks   []*event
	settings []timing
}

// maxAsked is the most waiting checks that share a round trip.
const maxAsked = 64

// Waiting reports whether any check waits.
func (d *Deferral) Waiting() bool { return len(d.checks) > 0 }

// A timing is one SET CONSTRAINTS.
type timing struct {
	all      bool
	keys     []uint32
	deferred bool
}

func (d *Deferral) defers(key *schema.ForeignKey) bool {
	deferred := key.Deferred
	for _, set := range d.settings {
		if set.all || slices.Contains(set.keys, key.OID) {
			deferred = set.deferred
		}
	}
	return deferred && key.Deferrable
}

// constraintsNamed finds a name as SET CONSTRAINTS does: in its schema, or else in
// the first on the search path that has any constraint of that name.
const constraintsNamed = `
	SELECT pg_catalog.json_agg(c.oid::bigint)
	FROM pg_catalog.unnest(CASE WHEN $1 = '' THEN pg_catalog.current_schemas(true) ELSE ARRAY[$1::pg_catalog.name] END)
		WITH ORDINALITY AS path (name, place)
	JOIN pg_catalog.pg_namespace n ON nspname = name
	JOIN pg_catalog.pg_constraint c ON connamespace = n.oid AND conname = $2
	GROUP BY place ORDER BY place LIMIT 1`

// SetConstraints follows a SET CONSTRAINTS that the sidecar has accepted.
func (e *Enforcer) SetConstraints(ctx context.Context, statement *pg.ConstraintsSetStmt) error {
	set := timing{all: len(statement.Constraints) == 0, deferred: statement.Deferred}
	for _, node := range statement.Constraints {
		name := node.GetRangeVar()
		keys, err := sidecar.JSON[[]uint32](ctx, e.tx.Conn, constraintsNamed, name.Schemaname, name.Relname)
		if err != nil {
			return err
		}
		set.keys = append(set.keys, keys...)
	}
	e.Deferral.settings = append(slices.Clip(e.Deferral.settings), set)
	return e.CheckDeferred(ctx, func(key *schema.ForeignKey) bool { return !e.Deferral.defers(key) })
}

// CheckDeferred runs the waiting checks of the keys that are due.
func (e *Enforcer) CheckDeferred(ctx context.Context, due func(*schema.ForeignKey) bool) error {
	var waiting, checks []*event
	for _, ev := range e.Deferral.checks {
		if !due(&ev.key) {
			waiting = append(waiting, ev)
			continue
		}
		dropped, err := e.dropped(ctx, ev)
		if err != nil {
			return err
		}
		if !dropped {
			checks = append(checks, ev)
		}
	}
	for some := range slices.Chunk(checks, maxAsked) {
		if err := e.check(ctx, some, true); err != nil {
			return err
		}
	}
	e.Deferral.checks = waiting
	return nil
}

// dropped reports whether the transaction has dropped a waiting check's foreign key.
func (e *Enforcer) dropped(ctx context.Context, ev *event) (bool, error) {
	if !e.tx.Defined {
		return false, nil
	}
	t, err := e.tx.Table(ctx, ev.table.OID)
	if err != nil {
		return false, err
	}
	return !slices.ContainsFunc(t.ForeignKeys, func(key schema.ForeignKey) bool { return key.OID == ev.key.OID }), nil
}

// CheckNonePending refuses a command on a table whose changes still wait to be checked.
func (e *Enforcer) CheckNonePending(command string, table uint32) error {
	for _, ev := range e.Deferral.checks {
		if ev.table.OID == table {
			return sqlerr.New(sqlerr.ObjectInUse, "Run SET CONSTRAINTS ALL IMMEDIATE first.",
				`cannot %s "%s" because it has pending trigger events`, command, ev.table.Name)
		}
	}
	return nil
}

// CheckPendingKeys is CheckNonePending for the parents whose foreign keys an ALTER TABLE
// has dropped from their child.
func (e *Enforcer) CheckPendingKeys(ctx context.Context, child uint32) error {
	for _, ev := range e.Deferral.checks {
		if ev.key.Child != child {
			continue
		}
		dropped, err := e.dropped(ctx, ev)
		if err != nil {
			return err
		}
		if dropped {
			return e.CheckNonePending("ALTER TABLE", ev.table.OID)
		}
	}
	return nil
}

// PendingTables lists the tables whose changes still wait to be checked, some of them twice.
func (e *Enforcer) PendingTables() (oids []uint32) {
	for _, ev := range e.Deferral.checks {
		oids = append(oids, ev.table.OID)
	}
	return oids
}
