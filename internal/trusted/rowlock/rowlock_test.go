package rowlock

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"sync"
	"testing"

	"github.com/jackc/pgx/v5/pgtype"

	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/trusted/schema"
)

var table = &schema.Table{
	Number:     7,
	Columns:    []schema.Column{{Number: 1, BaseType: pgtype.Int2OID}, {Number: 2, BaseType: pgtype.Int2OID}},
	UniqueKeys: []schema.UniqueKey{{Columns: []int{1}}, {Columns: []int{2}}},
}

// row returns a version of the row whose keys are id and 100 + id.
func row(id byte, version int) Row {
	return RowOf(table, enginewire.Handle{Position: int(id)<<24 | version}, schema.Row{{0, id}, {0, 100 + id}})
}

var errWouldWait = errors.New("would wait")

func impatient(m *Manager) *Owner {
	o := m.Owner(func(context.Context, int64, <-chan struct{}) error { return errWouldWait })
	o.TakeView()
	return o
}

func expect(t *testing.T, what string, got, want Outcome) {
	t.Helper()
	if got != want {
		t.Errorf("%s: outcome %d, want %d", what, got, want)
	}
}

func TestStrengthsConflictAsInPostgreSQL(t *testing.T) {
	for held, line := range []string{"...x", "..xx", ".xxx", "xxxx"} {
		for wanted, mark := range line {
			m := NewManager()
			holder := impatient(m)
			holder.TryRow(row(1, 0), Strength(held+1))
			want := Locked
			if mark == 'x' {
				want = Busy
			}
			what := fmt.Sprint(held+1, " then ", wanted+1)
			expect(t, what, impatient(m).Probe(row(1, 0), Strength(wanted+1)), want)
			expect(t, what+" on another row", impatient(m).Probe(row(2, 0), Strength(wanted+1)), Locked)
			expect(t, what+" by its holder", holder.TryRow(row(1, 0), Strength(wanted+1)), Locked)
		}
	}
}

func TestAViewLearnsOfLaterCommitsOnly(t *testing.T) {
	m := NewManager()
	early, writer, failed := impatient(m), impatient(m), impatient(m)
	writer.Remove(row(1, 0), NoKeyUpdate)
	writer.Remove(row(2, 0), Update)
	point := writer.Savepoint()
	writer.Remove(row(3, 0), Update)
	writer.RollbackTo(point)
	writer.End(true)
	failed.Remove(row(4, 0), Update)
	failed.End(false)
	late := impatient(m)

	expect(t, "updated", early.Probe(row(1, 0), Share), Changed)
	expect(t, "updated, for its key", early.Probe(row(1, 0), KeyShare), Locked)
	expect(t, "deleted", early.Probe(row(2, 0), KeyShare), Changed)
	expect(t, "deleted under a savepoint", early.Probe(row(3, 0), Update), Locked)
	expect(t, "deleted and rolled back", early.Probe(row(4, 0), Update), Locked)
	expect(t, "inserted again", late.Probe(row(2, 1), Update), Locked)

	// Waiting for an updated row locks its new version. A deleted one has none.
	for id, want := range map[byte]Outcome{1: Busy, 2: Locked} {
		outcome, _ := early.LockRow(t.Context(), row(id, 0), Update)
		expect(t, "the old version", outcome, Changed)
		expect(t, "the next version", late.Probe(row(id, 1), Update), want)
	}
	early.End(false)
	late.End(false)
	if len(m.grants)+len(m.removedAt)+len(m.removals)+len(m.views) > 0 {
		t.Errorf("the manager still holds %+v", m)
	}
}

func TestSavepointRestoresAWeakerLock(t *testing.T) {
	m := NewManager()
	holder, other := impatient(m), impatient(m)
	holder.TryRow(row(1, 0), Share)
	point := holder.Savepoint()
	holder.TryRow(row(1, 0), Update)
	if err := other.Lock(t.Context(), Key(table, []int{2}, schema.Key("").With([]byte{0, 0, 0, 0, 0, 0, 0, 101})), KeyShare); !errors.Is(err, errWouldWait) {
		t.Errorf("a reference to the second key gave %v", err)
	}
	holder.RollbackTo(point)
	expect(t, "SHARE", other.Probe(row(1, 0), Share), Locked)
	expect(t, "NO KEY UPDATE", other.Probe(row(1, 0), NoKeyUpdate), Busy)
}

func TestTooManyRemovalsOutdateOnlyTheirTable(t *testing.T) {
	m := NewManager()
	m.maxRemembered = 10
	early, writer := impatient(m), impatient(m)
	for i := range m.maxRemembered + 1 {
		writer.Remove(Row{names: make([]Target, 1), version: Version(table, enginewire.Handle{Position: i})}, NoKeyUpdate)
	}
	writer.End(true)
	if len(m.removals) > m.maxRemembered || !early.Outdated(Version(table, enginewire.Handle{})) {
		t.Errorf("%d removals are kept, and the first must count as one", len(m.removals))
	}
	if early.Outdated(Version(&schema.Table{Number: 8}, enginewire.Handle{})) || impatient(m).Outdated(Version(table, enginewire.Handle{})) {
		t.Error("another table, or a new view, is outdated")
	}
}

func TestLocksExcludeEachOther(t *testing.T) {
	m := NewManager()
	const workers, rounds = 8, 200
	counter := 0 // only the row lock guards it
	var group sync.WaitGroup
	for range workers {
		group.Go(func() {
			for range rounds {
				o := m.Owner(func(_ context.Context, _ int64, released <-chan struct{}) error {
					<-released
					return nil
				})
				if _, err := o.LockRow(t.Context(), row(1, 0), NoKeyUpdate); err != nil {
					t.Error(err)
				}
				seen := counter
				runtime.Gosched()
				counter = seen + 1
				o.End(true)
			}
		})
	}
	group.Wait()
	if counter != workers*rounds {
		t.Errorf("counted %d of %d", counter, workers*rounds)
	}
}
