// Package catalog keeps the schema in storage, sealed, and ties the sidecar's
// shadows to their encrypted tables.
//
// The sealed catalog is a log of the DDL statements that have committed. An
// entry commits in the same storage transaction as the tables that it creates
// and drops, so storage is the only commit point, and replaying the log
// rebuilds the sidecar.
package catalog

import (
	"sync"
	"sync/atomic"

	"blindrank/internal/platform/codec"
	"blindrank/internal/trusted/schema"
)

// A Catalog is shared by all sessions.
type Catalog struct {
	mutex sync.Mutex
	// objects need not follow transactions: the sidecar does not reuse an OID,
	// so the entry of a relation that is gone is never looked up.
	objects map[location]*object

	changing, version atomic.Int64
	anySequence       atomic.Bool

	// order keeps a statement that takes effect before it is logged (CREATE
	// DATABASE) from being overtaken in the log by one that depends on it.
	order sync.RWMutex
	// marking keeps an older mark from overwriting a newer one.
	marking sync.Mutex
	marks   int64 // that have been sent
}

type location struct{ database, relation uint32 }

// An object is an encrypted table, a sequence or one of the paper's indexes.
type object struct {
	creation
	mark mark // a sequence's, as last stored
}

// Version returns a number that changes with any definition. It is not stable
// while a transaction that has run DDL is open.
func (c *Catalog) Version() (version int64, stable bool) {
	stable = c.changing.Load() == 0
	return c.version.Load(), stable
}

// BeginChange is called before a transaction's first DDL, and EndChange after its end.
func (c *Catalog) BeginChange() { c.changing.Add(1) }

// EndChange is described with BeginChange.
func (c *Catalog) EndChange() {
	c.version.Add(1)
	c.changing.Add(-1)
}

func (c *Catalog) object(at location) *object {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	return c.objects[at]
}

func (c *Catalog) add(at location, o *object) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if c.objects[at] = o; o.Kind == sequence {
		c.anySequence.Store(true)
	}
}

// inDatabase lists all that a database has ever held.
func (c *Catalog) inDatabase(database uint32) map[uint32]*object {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	found := map[uint32]*object{}
	for at, o := range c.objects {
		if at.database == database {
			found[at.relation] = o
		}
	}
	return found
}

// An entry is one DDL statement, with all that its meaning depends on.
type entry struct {
	Database string
	circumstances
	SQL     string // or none, to drop the Dropped tables
	Created []creation
	Dropped []uint64
}

// A creation gives a new relation its number.
type creation struct {
	Name   string // quoted and qualified
	Number uint64
	Kind   kind
	Index  schema.PaperIndex // less its number
}

// kind is a relation's, as pg_class spells it.
type kind uint8

const (
	table    kind = 'r'
	sequence kind = 'S'
	index    kind = 'i'
)

func (e *entry) Code(c *codec.Codec) {
	c.String(&e.Database)
	c.String(&e.SessionUser)
	codec.List(c, &e.Settings, func(setting *[2]string, c *codec.Codec) {
		c.String(&setting[0])
		c.String(&setting[1])
	})
	c.String(&e.SQL)
	codec.List(c, &e.Created, func(created *creation, c *codec.Codec) {
		c.String(&created.Name)
		c.Uint64(&created.Number)
		codec.Byte(c, &created.Kind)
		c.String(&created.Index.Method)
		c.String(&created.Index.EHL)
		c.Int(&created.Index.KeyBits)
	})
	codec.List(c, &e.Dropped, func(number *uint64, c *codec.Codec) { c.Uint64(number) })
}

// A mark is how far a sequence has got.
type mark struct {
	Last   int64
	Called bool
}

func (m *mark) Code(c *codec.Codec) {
	c.Int64(&m.Last)
	c.Bool(&m.Called)
}

// circumstances is who ran a statement, and under which settings.
type circumstances struct {
	SessionUser string
	Settings    [][2]string // name and value
}
