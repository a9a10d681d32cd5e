// Package catalog keeps the definitions in storage, sealed, and ties the sidecar's shadows to
// their encrypted tables.
//
// The sidecar is built afresh at every start, from stored state: for each object, the SQL
// that recreates it (package state). A transaction that has run DDL stores what it changed
// as it commits:
//
//	take the turn → read the changed objects in the sidecar → append one sealed record
//	→ commit storage, and then the sidecar → give up the turn
//
// So storage is the only commit point, and records are in the order of commits. Sequences are
// outside transactions, and so are their marks. docs/catalog.md has the whole picture.
//
// [Read] and [Stored.Restore] give the [Catalog], and each client has a [Session] of it.
package catalog

import (
	"encoding/binary"
	"sync"
	"sync/atomic"

	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/catalog/state"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/sidecar"
)

// A Catalog is shared by all sessions.
type Catalog struct {
	// Sidecar is the one that was built for it. The caller of Restore must close it.
	Sidecar *sidecar.Server

	changing, version atomic.Int64

	// turn is held from the reading of a transaction's changes until it has committed, and
	// never while waiting for a lock of PostgreSQL's. It guards the fields below.
	turn      chan struct{}
	state     *state.State
	ids       map[address]state.ID
	addresses map[state.ID]address
	missing   map[state.ID]state.Fault // objects that could not be restored
	halted    error                    // why no change can be stored, if none can

	// mutex guards the fields below, and is held only for a moment.
	mutex     sync.Mutex
	relations map[location]*relation // that have committed
	retired   map[uint64]state.Kind  // and not yet freed
	freed     []uint64               // since the last record
	trouble   trouble
	routines  map[uint32]map[string]bool // by database: every name that a user's function has had since the start

	marks marks
}

// An address is where an object is in this sidecar. OIDs change at every start.
type address struct {
	Database uint32 // 0 if all databases share it
	Class    string
	OID      uint32
}

var sharedClasses = map[string]bool{state.RoleClass: true, "memberships": true, state.DatabaseClass: true, "database_settings": true}

func roleAt(oid uint32) address     { return address{Class: state.RoleClass, OID: oid} }
func databaseAt(oid uint32) address { return address{Class: state.DatabaseClass, OID: oid} }

// A location is a relation's address.
type location struct{ database, oid uint32 }

func (l location) address() address  { return address{l.database, "pg_class", l.oid} }
func (a address) location() location { return location{a.Database, a.OID} }

// A relation is an encrypted table, a sequence or one of the paper's indexes. It is never changed in place.
type relation struct {
	kind    state.Kind
	number  uint64
	paper   *schema.PaperIndex // less its number
	layouts *schema.Layouts    // of a table
}

func newCatalog(server *sidecar.Server, s *state.State) *Catalog {
	return &Catalog{
		Sidecar: server, turn: make(chan struct{}, 1), state: s,
		ids: map[address]state.ID{}, addresses: map[state.ID]address{}, missing: map[state.ID]state.Fault{},
		relations: map[location]*relation{}, retired: map[uint64]state.Kind{}, routines: map[uint32]map[string]bool{},
		marks: marks{sequences: map[uint32]map[uint32]*sequence{}, unsaved: map[uint32]*backlog{}},
	}
}

// Version returns a number that changes with any definition. It is not stable
// while a transaction that has run DDL is open.
func (c *Catalog) Version() (version int64, stable bool) {
	stable = c.changing.Load() == 0
	return c.version.Load(), stable
}

func (c *Catalog) relation(at location) *relation {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	return c.relations[at]
}

// setRelation returns the one that was there. Either may be nil.
func (c *Catalog) setRelation(at location, r *relation) (old *relation) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	old = c.relations[at]
	if r == nil {
		delete(c.relations, at)
	} else {
		c.relations[at] = r
	}
	return old
}

// bind notes where the sidecar has an object.
func (c *Catalog) bind(o *state.Object, at address) {
	c.ids[at] = o.ID
	c.addresses[o.ID] = at
	if o.Number != 0 {
		c.setRelation(at.location(), &relation{kind: o.Kind, number: o.Number, paper: o.Paper, layouts: o.Layouts})
	}
	if o.Class == state.RoutineClass && len(o.Names) > 0 {
		c.noteRoutine(at.Database, o.Names[1])
	}
	c.marks.watchDomains(o)
}

// unbind forgets an object that is gone.
func (c *Catalog) unbind(o *state.Object) {
	delete(c.missing, o.ID)
	at, bound := c.addresses[o.ID]
	if !bound {
		return
	}
	delete(c.ids, at)
	delete(c.addresses, o.ID)
	if o.Number != 0 {
		c.setRelation(at.location(), nil)
		c.marks.set(at.location(), nil)
	}
}

// countDatabases tells the sidecar how many databases it has. It needs the turn.
func (c *Catalog) countDatabases() {
	databases := 0
	for at := range c.ids {
		if at.Class == state.DatabaseClass {
			databases++
		}
	}
	c.Sidecar.SetDatabases(databases)
}

// newNumber returns a random number for something in storage.
func newNumber() uint64 {
	random := token.RandomID()
	return binary.BigEndian.Uint64(random[:])
}
