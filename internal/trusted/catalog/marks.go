package catalog

import (
	"context"
	"encoding/json"
	"maps"
	"regexp"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/trusted/catalog/state"
	"blindrank/internal/trusted/seal"
	"blindrank/internal/trusted/sidecar"
	"blindrank/internal/trusted/vault"
)

// A transaction stores the marks of the sequences that it used before it commits. One that ends
// otherwise cannot say which it used, so the next that stores marks looks at all of the
// database's sequences, and so does a clean stop.

// marks knows how far storage has followed each sequence.
type marks struct {
	// hidden is set once a domain's check calls nextval, so that any statement might.
	hidden atomic.Bool

	// mutex is held while positions are read, so that serials rise as positions do.
	// Those reads never wait: their sessions have locked the sequences already.
	mutex     sync.Mutex
	serial    int64
	sequences map[uint32]map[uint32]*sequence // that have committed, by database and OID
	unsaved   map[uint32]*backlog             // by database
}

// A backlog counts the transactions that may have left a sequence ahead of its mark.
type backlog struct{ arisen, cleared int64 }

type sequence struct {
	number uint64
	file   uint32
	sent   state.Mark // the latest that was sent to storage
	serial int64      // of that
	stored bool       // storage has acknowledged it
}

// A position is where a sequence stands in the sidecar.
type position struct {
	OID, File uint32
	Mark      state.Mark
}

func newSequence(number uint64, now position) *sequence {
	return &sequence{number: number, file: now.File, sent: now.Mark, stored: true}
}

// set returns the sequence that was there. Either may be nil.
func (m *marks) set(at location, q *sequence) (old *sequence) {
	m.mutex.Lock()
	defer m.mutex.Unlock()
	old = m.sequences[at.database][at.oid]
	if q == nil {
		delete(m.sequences[at.database], at.oid)
		return old
	}
	if m.sequences[at.database] == nil {
		m.sequences[at.database] = map[uint32]*sequence{}
		m.unsaved[at.database] = new(backlog)
	}
	m.sequences[at.database][at.oid] = q
	return old
}

func (m *marks) file(at location) uint32 {
	m.mutex.Lock()
	defer m.mutex.Unlock()
	return m.sequences[at.database][at.oid].file
}

// movesSequence matches a call of nextval or setval, or of a function with a schema, which may be a user's.
var movesSequence = regexp.MustCompile(`"(nextval|setval)"\(|"\."(?:[^"]|"")*"\(`)

func (m *marks) watchDomains(o *state.Object) {
	if o.Phase == "domain checks" && slices.ContainsFunc(o.Create, movesSequence.MatchString) {
		m.hidden.Store(true)
	}
}

// AnyStatementMovesSequences reports whether even a read that names no function may call nextval.
func (c *Catalog) AnyStatementMovesSequences() bool { return c.marks.hidden.Load() }

// LeftSequences is called after a transaction that may have moved a sequence since it last saved them.
func (s *Session) LeftSequences() {
	m := &s.catalog.marks
	m.mutex.Lock()
	defer m.mutex.Unlock()
	if b := m.unsaved[s.database]; b != nil {
		b.arisen++
	}
}

// SaveSequences queues the marks of the sequences that the transaction has used, and of any that
// others left. They go with the vault's next request, outside its transaction.
func (s *Session) SaveSequences(ctx context.Context, v *vault.Vault) error {
	m := &s.catalog.marks
	m.mutex.Lock()
	none := len(m.sequences[s.database]) == 0
	m.mutex.Unlock()
	if none {
		return nil
	}
	if err := s.save(ctx, v, nil); err != nil {
		return err
	}
	return s.clearBacklog(ctx, v)
}

func (s *Session) clearBacklog(ctx context.Context, v *vault.Vault) error {
	m := &s.catalog.marks
	m.mutex.Lock()
	b := m.unsaved[s.database]
	arisen := b.arisen
	var all []uint32
	if b.cleared < arisen {
		all = slices.Collect(maps.Keys(m.sequences[s.database]))
	}
	m.mutex.Unlock()
	if len(all) == 0 {
		return nil
	}

	last, err := s.lastValues(ctx, all)
	if err != nil {
		return err
	}
	moved := []uint32{}
	m.mutex.Lock()
	for oid, value := range last {
		q := m.sequences[s.database][oid]
		if q != nil && value != nil && (!q.stored || q.sent != state.Mark{Last: *value, Called: true}) {
			moved = append(moved, oid)
		}
	}
	m.mutex.Unlock()
	if err := s.save(ctx, v, moved); err != nil {
		return err
	}
	if err := v.Await(ctx); err != nil {
		return err
	}
	if len(last) == len(all) {
		m.mutex.Lock()
		b.cleared = max(b.cleared, arisen)
		m.mutex.Unlock()
	}
	return nil
}

// lastValues locks those of some sequences that it can without waiting, and returns the
// last value of each, or nil if it has given none.
func (s *Session) lastValues(ctx context.Context, oids []uint32) (last map[uint32]*int64, err error) {
	err = s.conn.Run(ctx, `SELECT blindrank_last_values(blindrank_oids($1))`, oids, &last)
	return last, err
}

// positions returns those of some sequences, or given nil of those that the transaction has used.
func (s *Session) positions(ctx context.Context, oids []uint32) ([]position, error) {
	list, _ := json.Marshal(oids) // integers always do
	return sidecar.JSON[[]position](ctx, s.conn.Conn, `SELECT pg_catalog.blindrank_positions(pg_catalog.blindrank_oids($1))`, string(list))
}

// save queues such positions, where storage may have others.
func (s *Session) save(ctx context.Context, v *vault.Vault, oids []uint32) error {
	m := &s.catalog.marks
	due := map[*sequence]sequence{} // each with a copy, as it was when its mark was read

	m.mutex.Lock()
	positions, err := s.positions(ctx, oids)
	for _, now := range positions {
		// A sequence that the transaction made or restarted has its mark in its record.
		q := m.sequences[s.database][now.OID]
		if q == nil || q.file != now.File || q.stored && q.sent == now.Mark {
			continue
		}
		m.serial++
		*q = sequence{number: q.number, file: q.file, sent: now.Mark, serial: m.serial}
		due[q] = *q
	}
	m.mutex.Unlock()
	if err != nil {
		return err
	}

	for q, read := range due {
		v.QueueMark(sealMark(v.Keys, read.number, read.sent), read.serial, func() {
			m.mutex.Lock()
			defer m.mutex.Unlock()
			q.stored = q.stored || q.serial == read.serial
		})
	}
	return nil
}

// savePatience is how long a proxy that is stopping waits for one database's marks to be stored.
const savePatience = 3 * time.Second

var errSaveStalled = sqlerr.New(sqlerr.QueryCanceled, "", "the sidecar or storage did not answer in time")

// SaveAllSequences stores every sequence's exact position. It is for a clean stop. It
// gives up when it makes no progress, however many databases there are.
func (c *Catalog) SaveAllSequences(ctx context.Context, v *vault.Vault) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	stalled := time.AfterFunc(savePatience, func() { cancel(errSaveStalled) })
	defer stalled.Stop()

	byDatabase := map[uint32][]uint32{}
	c.marks.mutex.Lock()
	for database, sequences := range c.marks.sequences {
		byDatabase[database] = slices.Collect(maps.Keys(sequences))
	}
	c.marks.mutex.Unlock()
	hasSequences := func(database uint32) bool { return len(byDatabase[database]) > 0 }
	return c.eachDatabase(ctx, v, hasSequences, func(s *Session) error {
		stalled.Reset(savePatience)
		// A session that is still rolling back may hold a lock for a moment.
		s.conn.QueueSQL("BEGIN; SET LOCAL lock_timeout = '1s'")
		if _, err := s.positions(ctx, byDatabase[s.database]); err != nil {
			return err
		}
		if err := s.save(ctx, v, byDatabase[s.database]); err != nil {
			return err
		}
		return v.Await(ctx)
	})
}

func sealMark(keys *seal.Keys, number uint64, mark state.Mark) enginewire.Record {
	id := keys.RelationID(number)
	return enginewire.Record{ID: id, Data: keys.Seal(seal.SequenceMark, id, &mark)}
}
