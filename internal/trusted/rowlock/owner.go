package rowlock

import (
	"context"
	"maps"
	"math/rand/v2"
)

// A Waiter waits until released is closed, which it is when the owner with that ID
// gives up any lock. It may return early, and is then called again if need be.
type Waiter func(ctx context.Context, holder int64, released <-chan struct{}) error

// An Owner is one transaction's locks. It is not safe for concurrent use.
type Owner struct {
	// ID is random.
	ID int64

	manager *Manager
	wait    Waiter
	// removals is what the transaction has removed, in order and as a set.
	removals []Target
	removed  map[Target]bool
	// removedInBulk has the rows of each removal of kind many, by its place in removals.
	removedInBulk map[int]*versions
	// filling has the sets that were begun since the latest savepoint.
	filling map[lock]*versions

	// The manager's mutex guards these.
	locks    []lock
	released chan struct{}
}

type lock struct {
	Target
	strength Strength
	rows     *versions // if its target is many
}

// Owner returns an owner with no locks. It must be ended, if it is used.
func (m *Manager) Owner(wait Waiter) *Owner {
	return &Owner{ID: rand.Int64(), manager: m, wait: wait, removed: map[Target]bool{}, released: make(chan struct{})}
}

func (o *Owner) locked(do func(*Manager)) {
	o.manager.mutex.Lock()
	defer o.manager.mutex.Unlock()
	do(o.manager)
}

// TakeView is called just before rows are read that may be locked later.
func (o *Owner) TakeView() { o.locked(func(m *Manager) { m.views[o] = m.clock }) }

// DropView is called once none of those rows will be locked any more.
func (o *Owner) DropView() {
	o.locked(func(m *Manager) {
		delete(m.views, o)
		m.prune()
	})
}

// Outdated reports whether another transaction has removed a target since the view was taken.
func (o *Owner) Outdated(target Target) (outdated bool) {
	o.locked(func(m *Manager) { outdated = m.removed(o, target) })
	return outdated
}

// until runs try under the mutex, and waits for each owner that it returns.
func (o *Owner) until(ctx context.Context, try func(*Manager) (blocker *Owner)) error {
	for {
		var blocker *Owner
		var released <-chan struct{}
		o.locked(func(m *Manager) {
			blocker = try(m)
			if blocker != nil {
				released = blocker.released
			}
		})
		if blocker == nil {
			return nil
		}
		if err := o.wait(ctx, blocker.ID, released); err != nil {
			return err
		}
	}
}

// Lock locks a target, and waits for that if need be.
func (o *Owner) Lock(ctx context.Context, target Target, strength Strength) error {
	return o.until(ctx, func(m *Manager) *Owner {
		blocker := m.targetBlocker(o, strength, target)
		if blocker == nil {
			m.grant(o, strength, target)
		}
		return blocker
	})
}

// LockIfFree locks a target, unless that would mean waiting.
func (o *Owner) LockIfFree(target Target, strength Strength) {
	o.locked(func(m *Manager) {
		if m.blocker(o, strength, target) == nil {
			m.grant(o, strength, target)
		}
	})
}

// Await waits until no other transaction has any lock on a target. It takes none.
func (o *Owner) Await(ctx context.Context, target Target) error {
	return o.until(ctx, func(m *Manager) *Owner { return m.blocker(o, Update, target) })
}

// An Outcome is how an attempt to lock a row ended.
type Outcome int

// The outcomes.
const (
	Locked  Outcome = iota
	Busy            // another transaction has a conflicting lock
	Changed         // another transaction has deleted or updated it since the view was taken
)

// gone reports whether a row has no later version to lock. It needs the mutex.
func (o *Owner) gone(row Row) bool { return !row.Own && o.manager.removed(o, row.names[0]) }

// probe says what locking a row would give. It needs the mutex.
func (o *Owner) probe(row Row, strength Strength) Outcome {
	m := o.manager
	switch {
	// KEY SHARE does not mind an update that keeps the keys.
	case o.gone(row) || strength > KeyShare && m.removed(o, row.version):
		return Changed
	case m.rowBlocker(o, strength, row) != nil:
		return Busy
	}
	return Locked
}

// Probe says what TryRow would give, but locks nothing.
func (o *Owner) Probe(row Row, strength Strength) (outcome Outcome) {
	o.locked(func(*Manager) { outcome = o.probe(row, strength) })
	return outcome
}

// TryRow locks a row, unless it is Busy or Changed.
func (o *Owner) TryRow(row Row, strength Strength) (outcome Outcome) {
	o.locked(func(m *Manager) {
		outcome = o.probe(row, strength)
		if outcome == Locked {
			m.grantRow(o, strength, row)
		}
	})
	return outcome
}

// LockRow locks a row, and waits while it is Busy. If it has been updated, its new
// version is locked, as in PostgreSQL: the statement that starts again then finds it free.
func (o *Owner) LockRow(ctx context.Context, row Row, strength Strength) (outcome Outcome, err error) {
	err = o.until(ctx, func(m *Manager) *Owner {
		outcome = o.probe(row, strength)
		if o.gone(row) {
			return nil
		}
		blocker := m.rowBlocker(o, strength, row)
		if blocker == nil {
			m.grantRow(o, strength, row)
		}
		return blocker
	})
	return outcome, err
}

// Remove notes that the transaction has removed a version of a row, under a lock
// of that strength: Update if the row or one of its keys went with it.
func (o *Owner) Remove(row Row, strength Strength) {
	if row.Bulk {
		o.removeInBulk(row.version)
		return
	}
	o.removals = append(o.removals, row.version)
	o.removed[row.version] = true
	if strength == Update && row.names[0] != row.version {
		o.removals = append(o.removals, row.names...)
	}
}

// Touch notes that the transaction has written the table of that number.
func (o *Owner) Touch(table uint64) {
	o.removals = append(o.removals, Target{kind: contents, owner: table})
}

// HasRemoved reports whether the transaction itself has removed a Version.
func (o *Owner) HasRemoved(version Target) bool {
	for at, rows := range o.removedInBulk {
		if o.removals[at].owner == version.owner && rows.has(version) {
			return true
		}
	}
	return o.removed[version]
}

// A Savepoint is a state of an owner's locks and removals.
type Savepoint struct{ locks, removals int }

// Savepoint returns the present state.
func (o *Owner) Savepoint() (point Savepoint) {
	o.filling = nil
	o.locked(func(*Manager) { point = Savepoint{len(o.locks), len(o.removals)} })
	return point
}

// UndoRemovals forgets the removals since a savepoint, but keeps the locks.
func (o *Owner) UndoRemovals(point Savepoint) {
	for _, target := range o.removals[point.removals:] {
		delete(o.removed, target)
	}
	o.removals = o.removals[:point.removals]
	maps.DeleteFunc(o.removedInBulk, func(at int, _ *versions) bool { return at >= point.removals })
	o.filling = nil
}

// RollbackTo gives up all that came after a savepoint.
func (o *Owner) RollbackTo(point Savepoint) {
	o.UndoRemovals(point)
	o.locked(func(m *Manager) { m.revoke(o, point.locks) })
}

// End gives up everything. It must come after storage has committed or rolled back.
func (o *Owner) End(committed bool) {
	o.locked(func(m *Manager) {
		delete(m.views, o)
		if committed {
			m.publish(o.removals)
		}
		m.revoke(o, 0)
		m.prune()
	})
}
