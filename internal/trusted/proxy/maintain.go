package proxy

import (
	"context"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/ddl"
	"blindrank/internal/trusted/paperindex"
	"blindrank/internal/trusted/pgwire"
	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/sidecar"
)

// maintain runs VACUUM, ANALYZE or REINDEX.
func (s *session) maintain(ctx context.Context, portal *pgwire.Portal) (tag string, err error) {
	statement := portal.Statement
	vacuum := statement.Tree.GetVacuumStmt()
	tables := s.tx.NamedTables()
	if len(statement.Relations) == 0 {
		if s.tx.Spooled && vacuum != nil && !vacuum.IsVacuumcmd {
			return "ANALYZE", nil // the spools have their statistics, and the shadows no rows
		}
		defer s.mute(sqlerr.Warning)() // one for each of the sidecar's own catalogs, which are skipped
		tables, err = s.tx.Catalog.Tables(ctx)
		if err != nil {
			return "", err
		}
	}
	tag, err = s.passOn(ctx, portal)
	if err != nil {
		return "", err
	}
	if vacuum == nil {
		s.tx.Begin()
		if err := s.noteReindexed(ctx, tables); err != nil {
			return "", err
		}
		return tag, paperindex.Reindex(ctx, s.tx, tables)
	}
	if s.tx.Conn.Status != sidecar.Idle { // ANALYZE may run in a block, but VACUUM in storage may not
		return tag, nil
	}
	truncate := vacuum.IsVacuumcmd && query.Option(vacuum.Options, "truncate", true)
	for _, oid := range tables {
		if err := s.tx.Compactor.Vacuum(ctx, s.tx.Database, oid, truncate); err != nil {
			return "", err
		}
	}
	if vacuum.IsVacuumcmd && query.Option(vacuum.Options, "full", false) {
		s.tx.Begin()
		for _, oid := range tables {
			if err := ddl.Flatten(ctx, s.tx, oid); err != nil {
				return "", err
			}
		}
	}
	return tag, nil
}

// reindexPlainly drops CONCURRENTLY from a REINDEX. An empty shadow has no need of
// it, and it would give the indexes new OIDs. In a block it stays, for PostgreSQL's
// own refusal.
func (s *session) reindexPlainly(portal *pgwire.Portal) error {
	options := portal.Statement.Tree.GetReindexStmt().GetParams()
	if !query.Option(options, "concurrently", false) || s.tx.Conn.Status != sidecar.Idle {
		return nil
	}
	return restate(portal, portal.Statement.TurnOff(options, "concurrently"))
}
