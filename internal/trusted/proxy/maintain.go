package proxy

import (
	"context"
	"slices"
	"strconv"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/sidecar"
)

// maintain runs VACUUM, ANALYZE or REINDEX.
func (j *job) maintain(ctx context.Context) (tag string, err error) {
	statement, oids := j.portal.Statement, j.named()
	vacuum := statement.Tree.GetVacuumStmt()
	if len(statement.Relations) == 0 && j.tx.spooled && vacuum != nil && !vacuum.IsVacuumcmd {
		return "ANALYZE", nil // pg_stats would show the spools' values, and the shadows have none
	}
	if len(statement.Relations) == 0 {
		defer j.mute(sqlerr.Warning)() // one for each of the sidecar's own catalogs, which are skipped
		oids, err = j.catalog.Tables(ctx)
	}
	if err == nil {
		tag, err = j.passOn(ctx, j.portal)
	}
	if err == nil && statement.Tree.GetReindexStmt() != nil {
		return tag, j.reindex(ctx, oids)
	}
	// ANALYZE may run in a block, but VACUUM in storage may not.
	for i := 0; i < len(oids) && err == nil && j.conn.Status == sidecar.Idle; i++ {
		err = j.proxy.compactor.vacuum(ctx, j.database, oids[i], vacuum.GetIsVacuumcmd() && option(vacuum.Options, "truncate", true))
	}
	return tag, err
}

// reindex builds the paper's indexes afresh: the one named, or all of some tables'.
func (j *job) reindex(ctx context.Context, tables []uint32) error {
	j.begin()
	var only uint32
	if relations := j.inspection.Relations; len(relations) == 1 && len(tables) == 0 {
		only = relations[0].OID
		table, err := sidecar.JSON[uint32](ctx, j.conn, `SELECT indrelid FROM pg_catalog.pg_index WHERE indexrelid = $1`, strconv.Itoa(int(only)))
		if err != nil {
			return err
		}
		tables = slices.DeleteFunc([]uint32{table}, func(oid uint32) bool { return !j.catalog.IsTable(oid) })
	}
	for _, oid := range tables {
		if err := j.buildIndexes(ctx, oid, func(index schema.Index) bool { return only == 0 || index.OID == only }); err != nil {
			return err
		}
	}
	return nil
}
