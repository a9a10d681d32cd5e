// Package txn has what a session's statements work with: its sidecar session, its
// link to the engine, its view of the catalog, and the state of its transaction.
//
// A transaction spans the sidecar and storage. Storage commits first, and decides.
// Package proxy begins and ends it; the packages that run statements take a [Tx].
package txn

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"time"

	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/trusted/catalog"
	"blindrank/internal/trusted/compact"
	"blindrank/internal/trusted/history"
	"blindrank/internal/trusted/rowlock"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/setting"
	"blindrank/internal/trusted/sidecar"
	"blindrank/internal/trusted/spill"
	"blindrank/internal/trusted/vault"
)

// Shared is what all of a proxy's sessions have in common.
type Shared struct {
	Sidecar   *sidecar.Server
	Compactor *compact.Compactor
	MaxK      int // the most rows that the servers may be asked to rank

	locks    *rowlock.Manager
	history  *history.Log
	listings *vault.Listings
	newVault func() *vault.Vault
}

// NewShared returns what the sessions of a new sidecar share.
func NewShared(server *sidecar.Server, tables *catalog.Catalog, newVault func() *vault.Vault, maxK int) Shared {
	rewrites, listings := history.NewLog(), vault.NewListings()
	return Shared{
		Sidecar: server, Compactor: compact.New(server, tables, rewrites, listings, newVault), MaxK: maxK,
		locks: rowlock.NewManager(), history: rewrites, listings: listings, newVault: newVault,
	}
}

// A Tx serves one session's transactions in turn. It is not safe for concurrent use.
type Tx struct {
	Shared
	Database string
	Conn     *sidecar.Conn
	Catalog  *catalog.Session
	Vault    *vault.Vault
	Outside  *vault.Vault // for what must not be part of the transaction
	// Notice sends the client a notice at once.
	Notice func(message string)
	// Inspection is that of the latest statement that involved storage.
	Inspection *sidecar.Inspection
	// Scratch has what its writes gather beyond their memory.
	Scratch spill.File

	State

	admin *sidecar.Conn
	names int // made so far
}

// State is what lasts for one transaction.
type State struct {
	Explicit      bool // the client began it
	KeepsSnapshot bool
	Defined       bool     // it ran DDL
	Spooled       bool     // it made a temporary spool
	Lent          []string // spools that the admin session made for it
	// Cursors has the tables of each cursor or portal that it has opened. Some may be closed.
	Cursors map[string][]*schema.Table
	// Indexed has the tables whose B-trees its commit builds: afresh where true.
	Indexed map[uint32]bool

	reader  *compact.Reader
	written map[uint32]int // how much each table needs compaction for it

	owner     *rowlock.Owner
	announced bool            // the sidecar holds the advisory lock that stands for its row locks
	unclaimed map[uint64]bool // tables to which it has added keys without claiming them

	snapshot *history.Snapshot // if it keeps one
	rewrites []history.Rewrite
	behind   map[uint64]*Former // by number: tables that it rewrote from rows later than its snapshot
	touched  map[uint64]bool    // by number: tables that it has written
}

// Begin makes sure that the sidecar is in a transaction block.
func (tx *Tx) Begin() {
	if tx.Conn.Status == sidecar.Idle {
		tx.Conn.QueueSQL("BEGIN")
	}
}

// Load fills snapshots, and keeps their runs from being purged until the
// transaction ends.
func (tx *Tx) Load(ctx context.Context, snapshots ...*vault.Snapshot) error {
	tx.enter()
	for _, s := range snapshots {
		tx.Compactor.Listed(tx.Database, s.Table.OID)
	}
	return tx.listings.Load(ctx, tx.Vault, snapshots...)
}

// enter keeps all that is stored now from being purged until the transaction ends.
func (tx *Tx) enter() {
	if tx.reader == nil {
		tx.reader = tx.Compactor.Enter()
	}
}

// Close ends the session, which rolls its transaction back.
func (tx *Tx) Close() {
	tx.Vault.Close()
	tx.Outside.Close()
	tx.Conn.Close()
	tx.End()
	if tx.admin != nil {
		tx.admin.Close()
	}
}

// Admin returns a superuser's session, for what the transaction cannot do or see.
func (tx *Tx) Admin(ctx context.Context) (_ *sidecar.Conn, err error) {
	if tx.admin == nil {
		tx.admin, err = tx.Sidecar.Admin(ctx, tx.Database)
	}
	return tx.admin, err
}

// Table returns the encrypted table that a relation is the shadow of, or nil. The
// transaction must have locked it.
func (tx *Tx) Table(ctx context.Context, oid uint32) (*schema.Table, error) {
	return tx.Catalog.Table(ctx, oid, func() (*sidecar.Conn, error) {
		if tx.KeepsSnapshot && !tx.Defined { // its view of the catalog may be old
			return tx.Admin(ctx)
		}
		return tx.Conn, nil
	})
}

// LockTable locks a table that the statement does not name, and returns it.
func (tx *Tx) LockTable(ctx context.Context, oid uint32, mode sidecar.LockMode) (*schema.Table, error) {
	if err := tx.Conn.Lock(ctx, oid, mode); err != nil {
		return nil, err
	}
	return tx.Table(ctx, oid)
}

// NamedTables lists the encrypted tables that the statement names.
func (tx *Tx) NamedTables() (oids []uint32) {
	for _, relation := range tx.Inspection.Relations {
		if tx.Catalog.IsTable(relation.OID) && !slices.Contains(oids, relation.OID) {
			oids = append(oids, relation.OID)
		}
	}
	return oids
}

// NamedIndex returns the one index that a REINDEX names and its encrypted table, or zeros.
func (tx *Tx) NamedIndex(ctx context.Context) (index, table uint32, err error) {
	if len(tx.Inspection.Relations) != 1 {
		return 0, 0, nil
	}
	index = tx.Inspection.Relations[0].OID
	table, err = sidecar.JSON[uint32](ctx, tx.Conn, `SELECT indrelid FROM pg_catalog.pg_index WHERE indexrelid = $1`, fmt.Sprint(index))
	if err != nil || !tx.Catalog.IsTable(table) {
		return 0, 0, err
	}
	return index, table, nil
}

// CheckDialect requires the settings that [setting.CheckDialect] does.
func (tx *Tx) CheckDialect() error { return setting.CheckDialect(tx.Conn.Parameters) }

// NewName returns a name for a portal or a spool that the session has not used.
func (tx *Tx) NewName(prefix string) string {
	tx.names++
	return prefix + strconv.Itoa(tx.names)
}

// Progress returns a reporter that sends a notice at most every two seconds.
func (tx *Tx) Progress(format string) func(enginewire.Progress) {
	last := time.Now()
	return func(p enginewire.Progress) {
		if time.Since(last) > 2*time.Second {
			last = time.Now()
			tx.Notice(fmt.Sprintf(format, p.Done, p.Total))
		}
	}
}
