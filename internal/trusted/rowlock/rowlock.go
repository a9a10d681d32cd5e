// Package rowlock keeps row locks in the proxy's memory, so that S1 learns nothing
// of them. One proxy serves a storage, so it sees every transaction.
//
// A statement reads rows first, and locks them afterwards. In between, another
// transaction may have removed one. So a [Manager] also remembers what each commit
// removed, for as long as some [Owner] has a view from before it.
//
// This package never sleeps by itself: an Owner is given a [Waiter]. The proxy's
// waits in the sidecar, which so applies lock_timeout, and finds deadlocks among
// row, table and advisory locks alike.
package rowlock

import (
	"maps"
	"slices"
	"sync"
)

// A Manager has the locks of all of a proxy's sessions. It is safe for concurrent use.
type Manager struct {
	// maxRemembered bounds the removals that are kept for old views. Past it, such a
	// view takes all of the table's rows to have changed.
	maxRemembered int

	mutex  sync.Mutex
	grants map[Target][]grant

	clock     int64            // ticks at each commit that removed anything
	views     map[*Owner]int64 // when each was taken
	removedAt map[Target]int64
	removals  []removal        // oldest first
	forgotten map[uint64]int64 // by table: the latest removal that did not fit
}

type grant struct {
	owner    *Owner
	strength Strength
	rows     *versions // if its target is many
}

type removal struct {
	Target
	at int64
}

// NewManager returns a manager with no locks.
func NewManager() *Manager {
	return &Manager{
		maxRemembered: 1 << 18,
		grants:        map[Target][]grant{}, views: map[*Owner]int64{}, removedAt: map[Target]int64{}, forgotten: map[uint64]int64{},
	}
}

// The methods below need the mutex.

// blocker returns another owner that has a conflicting lock on any of some targets.
func (m *Manager) blocker(o *Owner, strength Strength, targets ...Target) *Owner {
	for _, target := range targets {
		for _, g := range m.grants[target] {
			if g.owner != o && conflicts(g.strength, strength) {
				return g.owner
			}
		}
	}
	return nil
}

// grant gives an owner locks that nothing blocks, unless it has ones as strong.
func (m *Manager) grant(o *Owner, strength Strength, targets ...Target) {
	for _, target := range targets {
		held := m.grants[target]
		if !slices.ContainsFunc(held, func(g grant) bool { return g.owner == o && g.strength >= strength }) {
			m.grants[target] = append(held, grant{o, strength, nil})
			o.locks = append(o.locks, lock{target, strength, nil})
		}
	}
}

// revoke takes back an owner's locks, all but its first few, and wakes its waiters.
func (m *Manager) revoke(o *Owner, keep int) {
	if keep >= len(o.locks) {
		return
	}
	for _, l := range o.locks[keep:] {
		left := slices.DeleteFunc(m.grants[l.Target], func(g grant) bool { return g == grant{o, l.strength, l.rows} })
		if len(left) == 0 {
			delete(m.grants, l.Target)
		} else {
			m.grants[l.Target] = left
		}
	}
	o.locks = o.locks[:keep]
	close(o.released)
	o.released = make(chan struct{})
}

// removed reports whether a commit may have removed a target since an owner's view.
func (m *Manager) removed(o *Owner, target Target) bool {
	view, ok := m.views[o]
	return ok && (m.removedAt[target] > view || m.forgotten[target.owner] > view)
}

// publish remembers what a commit removed.
func (m *Manager) publish(targets []Target) {
	if len(targets) == 0 || len(m.views) == 0 {
		return
	}
	m.clock++
	for _, target := range targets {
		if target.kind == many {
			m.forgotten[target.owner] = m.clock
			continue
		}
		m.removedAt[target] = m.clock
		m.removals = append(m.removals, removal{target, m.clock})
		if len(m.removals) > m.maxRemembered {
			oldest := m.forgetOldest()
			m.forgotten[oldest.owner] = max(oldest.at, m.forgotten[oldest.owner])
		}
	}
}

// prune forgets the removals that every view has seen.
func (m *Manager) prune() {
	if len(m.removals) == 0 && len(m.forgotten) == 0 {
		return
	}
	seen := m.clock
	for _, view := range m.views {
		seen = min(seen, view)
	}
	for len(m.removals) > 0 && m.removals[0].at <= seen {
		m.forgetOldest()
	}
	maps.DeleteFunc(m.forgotten, func(_ uint64, at int64) bool { return at <= seen })
}

func (m *Manager) forgetOldest() removal {
	oldest := m.removals[0]
	m.removals = m.removals[1:]
	if m.removedAt[oldest.Target] == oldest.at {
		delete(m.removedAt, oldest.Target)
	}
	return oldest
}
