package state

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/trusted/seal"
)

var keys = seal.NewKeys([32]byte{1})

// history returns a state after random changes, its records, and a snapshot from before each change.
func history(changes int) (s *State, records, snapshots []enginewire.Record) {
	random := rand.New(rand.NewPCG(1, 2))
	s = New()
	records = append(records, s.Snapshot(keys))
	s.Replaced(records[0])
	for i := range changes {
		snapshots = append(snapshots, s.Snapshot(keys))
		c := &Change{Put: []*Object{{ID: s.LastID + 1, Recipe: Recipe{Label: fmt.Sprint(i)}, Number: random.Uint64()}}}
		if old := ID(random.IntN(i + 1)); s.Objects[old] != nil {
			c = &Change{Gone: []ID{old}, Retire: map[uint64]Kind{s.Objects[old].Number: Table}, Facts: &Facts{Version: i}}
		}
		records = append(records, s.Seal(keys, c))
		s.Advance(c, records[i+1])
	}
	return s, records, snapshots
}

func TestAnySnapshotAndWhatFollowsGiveTheState(t *testing.T) {
	want, records, snapshots := history(20)
	for i, snapshot := range snapshots {
		got, err := Open(keys, append([]enginewire.Record{snapshot}, records[i+1:]...))
		if err != nil {
			t.Fatal(err)
		}
		got.snapshotSize, got.tailSize = want.snapshotSize, want.tailSize
		if !reflect.DeepEqual(got, want) {
			t.Fatalf("from snapshot %d: got %+v, want %+v", i, got, want)
		}
	}
}

func TestRearrangedRecordsAreNoticed(t *testing.T) {
	_, r, snapshots := history(4)
	_, other, _ := history(4)
	for name, records := range map[string][]enginewire.Record{
		"dropped":               {r[0], r[1], r[3]},
		"repeated":              {r[0], r[1], r[1], r[2]},
		"swapped":               {r[0], r[2], r[1]},
		"without a snapshot":    {r[1], r[2]},
		"two snapshots":         {r[0], r[1], snapshots[1]},
		"already in a snapshot": {snapshots[2], r[2]},
		"of another history":    {r[0], other[1]},
	} {
		if _, err := Open(keys, records); !errors.Is(err, ErrBrokenChain) {
			t.Errorf("%s: got %v", name, err)
		}
	}
	if _, err := Open(seal.NewKeys([32]byte{2}), r); !errors.Is(err, seal.ErrAltered) {
		t.Errorf("under other keys: got %v", err)
	}
}

func TestASnapshotIsDueOnceChangesOutgrowIt(t *testing.T) {
	few, _, _ := history(10)
	many, _, _ := history(70)
	if few.SnapshotDue() || !many.SnapshotDue() {
		t.Errorf("due after few changes: %v; after many: %v", few.SnapshotDue(), many.SnapshotDue())
	}
	many.Replaced(many.Snapshot(keys))
	if many.SnapshotDue() {
		t.Error("one is due just after another")
	}
}

// The objects of shop.
const (
	owner ID = iota + 1
	database
	settings
	orders
	check
	mood
	view
	aliased
	fallback
	counter
)

func shop() *State {
	s := New()
	local := func(id ID, phase, sql string, needs ...ID) *Object {
		return &Object{ID: id, Database: database, Needs: needs, Recipe: Recipe{Class: phase, Phase: phase, Create: []string{sql}, Locate: fmt.Sprint(id)}}
	}
	s.Apply(&Change{Put: []*Object{
		{ID: owner, Recipe: Recipe{Class: RoleClass, Phase: "roles"}},
		{ID: database, Recipe: Recipe{Class: DatabaseClass, Phase: "databases"}},
		{ID: settings, Recipe: Recipe{Phase: "settings"}, Needs: []ID{database}},
		local(orders, "shapes", `CREATE TABLE "s"."orders" ("id" integer, "m" "s"."mood")`, mood),
		local(check, "constraints", `ALTER TABLE "s"."orders" ADD CHECK ("m" > 'it''s ok'::"s"."mood")`, orders, mood),
		local(mood, "shapes", `CREATE TYPE "s"."mood" AS ENUM ('sad', 'it''s ok')`),
		local(view, "rules", `SELECT "orders"."id" FROM "s"."orders"`, orders),
		local(aliased, "rules", `SELECT "o"."a" FROM "s"."orders" "o"("a", "b")`, orders),
		local(fallback, "defaults", `ALTER TABLE "s"."orders" ALTER "m" SET DEFAULT 'sad'`, orders),
		local(counter, "shapes", `CREATE SEQUENCE "s"."counter"`),
	}})
	s.Objects[orders].Names = []string{"s", "orders", "id", "m"}
	s.Objects[orders].Rights = &Rights[ID]{Owner: owner}
	s.Objects[orders].Kind, s.Objects[orders].Number = Table, 7
	s.Objects[counter].Kind, s.Objects[counter].Number = Sequence, 8
	s.Objects[mood].Names = []string{"s", "mood", "sad", "it's ok"}
	s.Objects[check].Guards = []ID{orders}
	return s
}

func ids(objects []*Object) (ids []ID) {
	for _, o := range objects {
		ids = append(ids, o.ID)
	}
	return ids
}

func TestOrderOfRestoring(t *testing.T) {
	want := []ID{owner, database, mood, orders, counter, fallback, check, view, aliased, settings}
	if got := ids(shop().InOrder()); !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestARenameMakesStaleWhatMentionsIt(t *testing.T) {
	for _, c := range []struct {
		object ID
		names  []string
		want   []ID
	}{
		{orders, []string{"s", "orders", "id", "m"}, nil},
		{orders, []string{"s", "orders", "key", "m"}, []ID{view, aliased}},
		{orders, []string{"s", "orders", "id", "m", "order"}, []ID{aliased}},
		{orders, []string{"s", "sales", "id", "m"}, []ID{check, view, aliased, fallback}},
		{mood, []string{"s", "mood", "glum", "sad", "it's ok"}, []ID{aliased}},
		{mood, []string{"s", "mood", "sad", "fine"}, []ID{check, aliased}},
		{mood, []string{"s", "mood", "it's ok", "sad"}, []ID{check, aliased, fallback}},
	} {
		got := ids(shop().Stale(map[ID][]string{c.object: c.names}))
		slices.Sort(got)
		if !slices.Equal(got, c.want) {
			t.Errorf("%q: got %v, want %v", c.names, got, c.want)
		}
	}
}

func TestADatabaseTakesItsObjectsAlong(t *testing.T) {
	c := &Change{Gone: []ID{database, settings}}
	if err := shop().Complete(c, map[ID]Fault{orders: {}}); err != nil || len(c.Gone) != 9 || !reflect.DeepEqual(c.Retire, map[uint64]Kind{7: Table, 8: Sequence}) {
		t.Errorf("got %+v, %v", c, err)
	}
}

func TestChangesKeepWhatIsMissing(t *testing.T) {
	like := func(id ID, names ...string) *Object {
		o := *shop().Objects[id]
		o.Names = names
		return &o
	}
	replacing := func(id ID) *Object {
		o := like(id)
		o.ID = 99
		return o
	}
	for name, c := range map[string]struct {
		missing ID
		change  Change
		gone    []ID // nil if it is refused
	}{
		"a table's type is dropped":      {orders, Change{Gone: []ID{mood}}, nil},
		"a table's owner is dropped":     {orders, Change{Gone: []ID{owner}}, nil},
		"a table's name is taken":        {orders, Change{Put: []*Object{replacing(orders)}}, nil},
		"a check's type is dropped":      {check, Change{Gone: []ID{mood}}, nil},
		"a check's column is renamed":    {check, Change{Put: []*Object{like(orders, "s", "orders", "id", "n")}}, nil},
		"another column is renamed":      {check, Change{Put: []*Object{like(orders, "s", "orders", "key", "m")}, Gone: []ID{view}}, []ID{view}},
		"a check's table is dropped":     {check, Change{Gone: []ID{orders}}, []ID{orders, check}},
		"a check is replaced":            {check, Change{Put: []*Object{replacing(check)}}, []ID{check}},
		"the table of a view is dropped": {view, Change{Gone: []ID{orders}}, []ID{orders, view}},
	} {
		err := shop().Complete(&c.change, map[ID]Fault{c.missing: {}})
		if c.gone == nil && !sqlerr.Is(err, sqlerr.NotInPrerequisiteState) || c.gone != nil && (err != nil || !slices.Equal(c.change.Gone, c.gone)) {
			t.Errorf("%s: got %v, %v", name, c.change.Gone, err)
		}
	}
	if tables := shop().Unguarded(map[ID]Fault{check: {}, view: {}}); len(tables) != 1 || tables[orders].ID != check {
		t.Errorf("the unguarded tables are %v", tables)
	}
}
