// Package history lets an old snapshot read a table that has been stored afresh.
//
// DDL that changes a table's rows stores them under a new number, and so under new
// keys: a row of the old layout can never open as one of the new. A transaction whose
// snapshot is older sees none of those rows. Where PostgreSQL would still show it the
// old ones, as after ADD UNIQUE, it reads them from the former storage, which is kept
// until it ends.
package history

import (
	"maps"
	"sync"

	"blindrank/internal/trusted/schema"
)

// A Rewrite is the move of a table's rows to a new number.
type Rewrite struct {
	Before *schema.Table
	After  uint64
	Effect Effect
	// Added has the value that each new column, by number, has in the old rows.
	Added map[int][]byte

	at int64
}

// Extension returns what stands for adding columns to a table that keeps its number.
func Extension(t *schema.Table) Rewrite { return Rewrite{Before: t, After: t.Number} }

// An Effect is what a rewrite means to an older snapshot.
type Effect int

// The effects, each of which overrides those before it.
const (
	// Kept rows read as before, with columns added or dropped.
	Kept Effect = iota
	// Unreadable rows have values in a form that their type no longer takes.
	Unreadable
	// Emptied is for TRUNCATE, and for PostgreSQL's own rewrites, which do that too.
	Emptied
)

// A Log has the rewrites that some open snapshot is older than. It is safe for
// concurrent use.
type Log struct {
	// order puts each snapshot wholly before or after each commit that has rewrites.
	order sync.RWMutex

	mutex     sync.Mutex
	clock     int64
	rewrites  map[uint64]Rewrite // by After
	extended  map[uint64]int64   // by number: when a table last had an Extension
	snapshots map[*Snapshot]bool
}

// A Snapshot stands for that of a storage transaction.
type Snapshot struct{ at int64 }

// NewLog returns an empty log.
func NewLog() *Log {
	return &Log{rewrites: map[uint64]Rewrite{}, extended: map[uint64]int64{}, snapshots: map[*Snapshot]bool{}}
}

// Open calls begin, which takes a snapshot in storage. The result must be closed.
func (l *Log) Open(begin func() error) (*Snapshot, error) {
	l.order.RLock()
	defer l.order.RUnlock()
	if err := begin(); err != nil {
		return nil, err
	}
	l.mutex.Lock()
	defer l.mutex.Unlock()
	s := &Snapshot{at: l.clock}
	l.snapshots[s] = true
	return s, nil
}

// Close ends a snapshot.
func (l *Log) Close(s *Snapshot) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	delete(l.snapshots, s)
	l.prune()
}

// Commit calls commit, which commits some rewrites in storage.
func (l *Log) Commit(rewrites []Rewrite, commit func() error) error {
	if len(rewrites) == 0 {
		return commit()
	}
	l.order.Lock()
	defer l.order.Unlock()
	if err := commit(); err != nil {
		return err
	}
	l.mutex.Lock()
	defer l.mutex.Unlock()
	l.clock++
	for _, r := range rewrites {
		r.at = l.clock
		if r.After == r.Before.Number {
			l.extended[r.After] = r.at
		} else {
			l.rewrites[r.After] = r
		}
	}
	l.prune()
	return nil
}

// prune needs the mutex.
func (l *Log) prune() {
	oldest := l.clock
	for s := range l.snapshots {
		oldest = min(oldest, s.at)
	}
	maps.DeleteFunc(l.rewrites, func(_ uint64, r Rewrite) bool { return r.at <= oldest })
	maps.DeleteFunc(l.extended, func(_ uint64, at int64) bool { return at <= oldest })
}

// ExtendedSince reports whether a table has had an Extension since a snapshot.
func (l *Log) ExtendedSince(s *Snapshot, t *schema.Table) bool {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	return l.extended[t.Number] > s.at
}

// Needs reports whether some snapshot may read the storage of a former number.
func (l *Log) Needs(number uint64) bool {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	for _, r := range l.rewrites {
		if r.Before.Number == number {
			return true
		}
	}
	return false
}

// Since returns all of a table's rewrites since a snapshot as one, or nil if it has had none.
func (l *Log) Since(s *Snapshot, t *schema.Table) *Rewrite {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	all := Rewrite{Before: t, After: t.Number}
	for l.rewrites[all.Before.Number].at > s.at {
		all = l.rewrites[all.Before.Number].Then(all)
	}
	if all.Before == t {
		return nil
	}
	return &all
}

// Then returns two rewrites of a table as one.
func (r Rewrite) Then(next Rewrite) Rewrite {
	added := map[int][]byte{}
	maps.Copy(added, next.Added)
	maps.Copy(added, r.Added)
	return Rewrite{Before: r.Before, After: next.After, Effect: max(r.Effect, next.Effect), Added: added}
}

// Convert returns a Kept row as the table has it now.
func (r Rewrite) Convert(now *schema.Table, old schema.Row) schema.Row {
	row := make(schema.Row, len(now.Columns))
	for i, column := range now.Columns {
		if was := r.Before.Index(column.Number); was >= 0 {
			row[i] = old[was]
		} else if value, added := r.Added[column.Number]; added {
			row[i] = value
		} else { // it has come since the rewrite
			row[i] = now.Layouts.Missing(column.Number)
		}
	}
	return row
}
