package state

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/json"
	"maps"
	"slices"

	"blindrank/internal/platform/codec"
	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/seal"
)

// minTail is how many bytes of changes may follow even a small snapshot.
const minTail = 256 << 10

// ErrBrokenChain reports records that are each genuine, but are not one history.
var ErrBrokenChain = sqlerr.New(sqlerr.DataCorrupted, "Restore storage from a backup.",
	"the sealed catalog's records do not follow one another: storage has dropped, repeated or reordered some")

// A State is the whole catalog.
type State struct {
	Objects map[ID]*Object // which are never changed in place
	// Retired has the numbers that no object has any more, and whose storage may still be there.
	Retired map[uint64]Kind
	Facts
	LastID ID

	head                   [sha256.Size]byte // what the next change must name
	snapshotSize, tailSize int
}

// Facts is what the catalog keeps besides objects.
type Facts struct {
	Version    int               // the major version of PostgreSQL at the last start
	Passwords  []string          // hashes of the key files' verifiers that the first role has been given
	TextSearch map[string]uint32 // the OIDs that stored values of regconfig and regdictionary mean
}

// A Change is what one transaction did to the state.
type Change struct {
	Put    []*Object       `json:",omitempty"`
	Gone   []ID            `json:",omitempty"`
	Retire map[uint64]Kind `json:",omitempty"`
	Freed  []uint64        `json:",omitempty"` // retired numbers whose storage has since been dropped
	Facts  *Facts          `json:",omitempty"`
}

// Empty reports whether the change is not worth a record.
func (c *Change) Empty() bool { return len(c.Put) == 0 && len(c.Gone) == 0 && c.Facts == nil }

// New returns an empty state, at the start of a history of its own.
func New() *State {
	s := &State{Objects: map[ID]*Object{}, Retired: map[uint64]Kind{}}
	rand.Read(s.head[:])
	return s
}

// Apply makes a change in memory alone.
func (s *State) Apply(c *Change) {
	for _, id := range c.Gone {
		delete(s.Objects, id)
	}
	for _, o := range c.Put {
		s.Objects[o.ID] = o
		s.LastID = max(s.LastID, o.ID)
	}
	for _, number := range c.Freed {
		delete(s.Retired, number)
	}
	maps.Copy(s.Retired, c.Retire)
	if c.Facts != nil {
		s.Facts = *c.Facts
	}
}

// A record is what is sealed. A snapshot names the last change that it includes, and so does
// the change after it: the chain holds whether or not a snapshot's commit has landed.
type record struct {
	previous [sha256.Size]byte
	snapshot bool
	lastID   uint64
	change   []byte // as JSON; a snapshot's leads from nothing to the whole state
}

func (r *record) Code(c *codec.Codec) {
	c.Fixed(r.previous[:])
	c.Bool(&r.snapshot)
	c.Uint64(&r.lastID)
	c.Bytes(&r.change)
}

func (s *State) seal(keys *seal.Keys, c *Change, snapshot bool) enginewire.Record {
	encoded, _ := json.Marshal(c) // it holds only strings and integers
	id := token.RandomID()
	r := record{previous: s.head, snapshot: snapshot, lastID: uint64(s.LastID), change: encoded}
	return enginewire.Record{ID: id, Data: keys.Seal(seal.CatalogRecord, id, &r)}
}

// Seal returns the record that would follow the state with a change.
func (s *State) Seal(keys *seal.Keys, c *Change) enginewire.Record { return s.seal(keys, c, false) }

// Advance applies a change whose record has committed.
func (s *State) Advance(c *Change, sealed enginewire.Record) {
	s.Apply(c)
	s.head = sha256.Sum256(sealed.Data)
	s.tailSize += len(sealed.Data)
}

// Snapshot returns one record that can replace all so far.
func (s *State) Snapshot(keys *seal.Keys) enginewire.Record {
	whole := &Change{Put: slices.Collect(maps.Values(s.Objects)), Retire: s.Retired, Facts: &s.Facts}
	return s.seal(keys, whole, true)
}

// Replaced notes that a snapshot has replaced the records.
func (s *State) Replaced(snapshot enginewire.Record) {
	s.snapshotSize = len(snapshot.Data)
	s.tailSize = 0
}

// SnapshotDue reports whether the changes have outgrown the snapshot. Taking one then bounds
// what a start reads, and what snapshots add to what is written, at twice the least.
func (s *State) SnapshotDue() bool { return s.tailSize > max(s.snapshotSize, minTail) }

// Open returns the state that a snapshot and its changes lead to. It fails with
// seal.ErrAltered if any record is not one of these, under these keys.
func Open(keys *seal.Keys, records []enginewire.Record) (*State, error) {
	s := New()
	for i, sealed := range records {
		var r record
		if err := keys.Open(seal.CatalogRecord, sealed.ID, sealed.Data, &r); err != nil {
			return nil, err
		}
		first := i == 0
		if r.snapshot != first || !first && r.previous != s.head {
			return nil, ErrBrokenChain
		}
		c := new(Change)
		if err := json.Unmarshal(r.change, c); err != nil {
			return nil, codec.ErrMalformed // err could quote a name
		}
		s.LastID = ID(r.lastID)
		s.Advance(c, sealed)
		if first {
			s.head = r.previous
			s.Replaced(sealed)
		}
	}
	return s, nil
}
