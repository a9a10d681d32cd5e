package rowlock

import (
	"errors"
	"testing"

	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/trusted/schema"
)

func stored(id byte, bulk bool) Row {
	r := RowOf(table, enginewire.Handle{Position: int(id)}, schema.Row{{0, id}, {0, 100 + id}})
	r.Bulk = bulk
	return r
}

func TestLocksInBulk(t *testing.T) {
	m := NewManager()
	big, other := impatient(m), impatient(m)
	expect(t, "a single lock", other.TryRow(stored(9, false), Share), Locked)
	expect(t, "that row, in bulk", big.TryRow(stored(9, true), NoKeyUpdate), Busy)
	for id := range byte(5) {
		expect(t, "in bulk", big.TryRow(stored(id, true), NoKeyUpdate), Locked)
		big.Remove(stored(id, true), NoKeyUpdate)
	}
	if len(big.locks) != 1 || len(big.removals) != 1 || !big.HasRemoved(stored(4, true).version) || big.HasRemoved(stored(5, true).version) {
		t.Errorf("it has %d locks and %d removals, or the wrong rows", len(big.locks), len(big.removals))
	}
	expect(t, "one of its rows", other.Probe(stored(3, false), Share), Busy)
	expect(t, "that row's key", other.Probe(stored(3, false), KeyShare), Locked)
	expect(t, "another row", other.Probe(stored(5, true), Update), Locked)

	point := big.Savepoint()
	expect(t, "a deletion", big.TryRow(stored(6, true), Update), Locked)
	big.Remove(stored(6, true), Update)
	parent := stored(6, false).names[0]
	if err := other.Lock(t.Context(), parent, KeyShare); !errors.Is(err, errWouldWait) {
		t.Errorf("a key that is being deleted: %v", err)
	}
	big.RollbackTo(point)
	if err := other.ShareInBulk(t.Context(), parent); err != nil || big.HasRemoved(stored(6, true).version) {
		t.Errorf("the deletion has outlasted its savepoint: %v", err)
	}
	expect(t, "a key that is shared in bulk", big.Probe(stored(6, false), Update), Busy)
	expect(t, "a row from before the savepoint", other.Probe(stored(3, false), Share), Busy)

	big.End(true)
	expect(t, "after the commit", other.Probe(stored(3, false), Share), Changed)
	other.TakeView()
	expect(t, "in a later view", other.Probe(stored(7, false), Update), Locked)
}
