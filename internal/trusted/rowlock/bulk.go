package rowlock

import (
	"cmp"
	"context"

	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/bitmap"
)

// MaxSingle is the most rows of a table that one statement locks one by one. Any more
// are locked in bulk, as a bit for each version.
//
// A bit does not say what keys its row has. So where keys matter, which is between KEY
// SHARE and UPDATE, a lock in bulk may count as one on every row. Once rows that were
// removed in bulk have committed, older views take all of the table's to have changed.
const MaxSingle = 1 << 16

// versions is some of one table's.
type versions struct{ set bitmap.Set[token.ID] }

func (v *versions) add(version Target) { v.set.Add(version.handle.Run, version.handle.Position) }

func (v *versions) has(version Target) bool {
	return v.set.Has(version.handle.Run, version.handle.Position)
}

func manyOf(target Target) Target { return Target{kind: many, owner: target.owner} }

// bulkBlocker returns another owner whose lock in bulk may conflict with one on a target.
// With anyRow the target's latest version is not known. It needs the mutex, as do the next four.
func (m *Manager) bulkBlocker(o *Owner, strength Strength, target Target, anyRow bool) *Owner {
	for _, g := range m.grants[manyOf(target)] {
		if g.owner == o || !conflicts(g.strength, strength) {
			continue
		}
		// KEY SHARE lets others update its rows, and any of the new versions may be one of them.
		if anyRow || g.strength == KeyShare || g.rows.has(target) {
			return g.owner
		}
	}
	return nil
}

func (m *Manager) rowBlocker(o *Owner, strength Strength, row Row) *Owner {
	outdated := !row.Own && m.removed(o, row.version)
	return cmp.Or(m.blocker(o, strength, row.names...), m.bulkBlocker(o, strength, row.version, outdated))
}

func (m *Manager) targetBlocker(o *Owner, strength Strength, target Target) *Owner {
	if target.kind != key {
		return m.blocker(o, strength, target)
	}
	return cmp.Or(m.blocker(o, strength, target), m.bulkBlocker(o, strength, target, true))
}

func (m *Manager) grantRow(o *Owner, strength Strength, row Row) {
	// A row that has been updated is locked by name, which holds its new version.
	if row.Bulk && m.removedAt[row.version] == 0 {
		m.grantBulk(o, strength, row.version).add(row.version)
	} else {
		m.grant(o, strength, row.names...)
	}
}

// grantBulk returns the rows of an owner's latest lock in bulk on a target's table.
func (m *Manager) grantBulk(o *Owner, strength Strength, target Target) *versions {
	table := manyOf(target)
	rows, begun := o.fill(lock{Target: table, strength: strength})
	if begun {
		m.grants[table] = append(m.grants[table], grant{o, strength, rows})
		o.locks = append(o.locks, lock{table, strength, rows})
	}
	return rows
}

// fill returns the set that is being filled for a purpose, and whether it is new.
func (o *Owner) fill(purpose lock) (rows *versions, begun bool) {
	if rows = o.filling[purpose]; rows != nil {
		return rows, false
	}
	if o.filling == nil {
		o.filling = map[lock]*versions{}
	}
	rows = &versions{bitmap.Set[token.ID]{}}
	o.filling[purpose] = rows
	return rows, true
}

// ShareInBulk is Lock with KeyShare, for one of over MaxSingle Keys.
func (o *Owner) ShareInBulk(ctx context.Context, target Target) error {
	return o.until(ctx, func(m *Manager) *Owner {
		blocker := m.targetBlocker(o, KeyShare, target)
		if blocker == nil {
			m.grantBulk(o, KeyShare, target)
		}
		return blocker
	})
}

func (o *Owner) removeInBulk(version Target) {
	table := manyOf(version)
	rows, begun := o.fill(lock{Target: table})
	if begun {
		if o.removedInBulk == nil {
			o.removedInBulk = map[int]*versions{}
		}
		o.removedInBulk[len(o.removals)] = rows
		o.removals = append(o.removals, table)
	}
	rows.add(version)
}
