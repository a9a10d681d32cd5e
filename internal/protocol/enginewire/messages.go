// Package enginewire is the protocol between the proxy and the engine.
//
// The proxy sends one request at a time, or one [Pipeline] of them. The engine answers
// each with any number of Rows frames and then one Done or Failed frame. A Cancel frame,
// which has no answer of its own, stops the request or the pipeline before it.
// These messages are all that S1 ever hears from the proxy.
package enginewire

import (
	"crypto/tls"
	"slices"

	"blindrank/internal/platform/codec"
	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/platform/transport"
	"blindrank/internal/protocol/token"
)

// Protocol describes the link, for the end that has those keys.
func Protocol(keys *tls.Config) transport.Protocol {
	return transport.Protocol{Name: "engine", Version: 3, TLS: keys, MaxLinks: 4096}
}

// Frame kinds. Each request is listed with its message and its Done frame's.
const (
	KindCancel         transport.Kind = iota + 1
	KindRows                          // Rows
	KindDone                          //
	KindFailed                        // Failure
	KindTransaction                   // Transaction
	KindCreateTable                   // Table
	KindDropTable                     // token.ID
	KindVacuum                        // Vacuum
	KindAppend                        // Run
	KindListRuns                      // List → Headers
	KindReadRuns                      // Read → Rows…
	KindRank                          // Rank → Rows…, Winners; or Rank → Total
	KindAppendCatalog                 // Record
	KindPutMark                       // Mark
	KindReadCatalog                   // → Catalog
	KindLookUp                        // Keys → Rows…
	KindFindKeys                      // Keys → IDs
	KindDelete                        // Delete
	KindMerge                         // Merge
	KindReadPages                     // PageRange → PageRange
	KindPutPages                      // PageRange
	KindPutSegment                    // Segment
	KindPurge                         // token.ID
	KindHold                          // Hold
	KindReplaceCatalog                // Catalog
	KindUngrouped                     // → IDs
	KindRegroup                       // token.ID → Regrouped
)

// Step is something done to the storage transaction.
type Step uint8

// The steps, as in SQL.
const (
	Begin Step = iota
	BeginRepeatableRead
	BeginSerializable
	Commit
	Rollback
	Savepoint
	RollbackTo
	Release
	// Confirm only checks that Holder still holds storage. It needs no transaction.
	Confirm
)

// Transaction takes a step. Savepoints are known by their depth, from 1.
type Transaction struct {
	Step  Step
	Depth int
	// Holder, unless it is zero, must hold storage for a transaction to begin.
	Holder token.ID
	// Name is random. A holder's transaction begins only once any other of that name
	// has ended, which is how the proxy waits for one whose link it has lost.
	Name int64
}

// Code implements codec.Message.
func (m *Transaction) Code(c *codec.Codec) {
	codec.Byte(c, &m.Step)
	c.Int(&m.Depth)
	m.Holder.Code(c)
	c.Int64(&m.Name)
	c.Require(m.Step <= Confirm)
}

// IDs is a list of tables, runs or unique keys.
type IDs []token.ID

// Code implements codec.Message.
func (m *IDs) Code(c *codec.Codec) { codec.List(c, (*[]token.ID)(m), (*token.ID).Code) }

// Table is all that S1 knows of a table's definition.
type Table struct {
	ID         token.ID
	UniqueKeys IDs
}

// Code implements codec.Message.
func (m *Table) Code(c *codec.Codec) {
	m.ID.Code(c)
	m.UniqueKeys.Code(c)
}

// Vacuum asks storage to vacuum and analyze a table.
type Vacuum struct {
	Table    token.ID
	Truncate bool
}

// Code implements codec.Message.
func (m *Vacuum) Code(c *codec.Codec) {
	m.Table.Code(c)
	c.Bool(&m.Truncate)
}

// Lanes are places in a run's pages, or in several runs' laid end to end. In a
// run as it was written, a row's lane is its handle's position; a merged run
// lists the handles of its lanes.
type Lanes []int

// Code implements codec.Message.
func (m *Lanes) Code(c *codec.Codec) {
	codec.List(c, (*[]int)(m), func(lane *int, c *codec.Codec) { c.Int(lane) })
}

// A Run is a shuffled batch of rows, whole.
type Run struct {
	Header
	Rows  [][]byte // sealed, by position
	Pages []Record // S1's page of each rankable column
	Tags  []Tags   // one for each row, by position
}

// Tags holds some tags of one unique key.
type Tags struct {
	Key  token.ID
	Tags IDs
	// Moved lists those that pass to the new rows from rows just deleted.
	Moved Lanes
}

func (t *Tags) code(c *codec.Codec) {
	t.Key.Code(c)
	t.Tags.Code(c)
	t.Moved.Code(c)
	c.Require(!slices.ContainsFunc(t.Moved, func(i int) bool { return i >= len(t.Tags) }))
}

// Code implements codec.Message.
func (m *Run) Code(c *codec.Codec) {
	m.Header.Code(c)
	codec.List(c, &m.Rows, func(row *[]byte, c *codec.Codec) { c.Bytes(row) })
	codec.List(c, &m.Pages, (*Record).Code)
	codec.List(c, &m.Tags, func(t *Tags, c *codec.Codec) {
		t.code(c)
		c.Require(len(t.Tags) == m.Run.Rows)
	})
	c.Require(len(m.Rows) == m.Run.Rows)
	c.Require(!slices.ContainsFunc(m.Rows, func(row []byte) bool { return len(row) == 0 }))
}

// Read asks for every live row of some runs.
type Read struct {
	Table token.ID
	Runs  []token.Run
	Dead  Lanes
}

// Code implements codec.Message.
func (m *Read) Code(c *codec.Codec) {
	m.Table.Code(c)
	codec.List(c, &m.Runs, (*token.Run).Code)
	m.Dead.Code(c)
}

// A Handle is where a row is stored. It says nothing of the row's content.
type Handle struct {
	Run      token.ID
	Position int
}

// A Row is one sealed row.
type Row struct {
	Handle
	Sealed []byte
}

// Rows is a part of an answer, in the order of the handles.
type Rows []Row

// Code implements codec.Message.
func (m *Rows) Code(c *codec.Codec) {
	codec.List(c, (*[]Row)(m), func(r *Row, c *codec.Codec) {
		r.Run.Code(c)
		c.Int(&r.Position)
		c.Bytes(&r.Sealed)
	})
}

// A Record is ciphertext under a name.
type Record struct {
	ID   token.ID
	Data []byte
}

// Code implements codec.Message.
func (m *Record) Code(c *codec.Codec) {
	m.ID.Code(c)
	c.Bytes(&m.Data)
}

// Catalog is the sealed schema: its entries in order, and the sequences' marks.
type Catalog struct {
	Entries, Marks []Record
}

// Code implements codec.Message.
func (m *Catalog) Code(c *codec.Codec) {
	codec.List(c, &m.Entries, (*Record).Code)
	codec.List(c, &m.Marks, (*Record).Code)
}

// A Failure is why a request failed.
type Failure struct {
	State, Message, Hint string
	// Duplicates has, for each unique key that a run violates, a tag that was already stored.
	Duplicates IDs
}

func (m *Failure) Error() string { return m.Message }

// Code implements codec.Message.
func (m *Failure) Code(c *codec.Codec) {
	c.String(&m.State)
	c.String(&m.Message)
	c.String(&m.Hint)
	m.Duplicates.Code(c)
}

// Unwrap gives the failure as a client should see it.
func (m *Failure) Unwrap() error { return sqlerr.New(m.State, m.Hint, "%s", m.Message) }
