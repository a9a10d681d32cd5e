package foreign

import (
	"fmt"
	"slices"
	"testing"

	"github.com/jackc/pgx/v5/pgtype"

	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/shadow"
	"blindrank/internal/trusted/vault"
)

// node is a table (id, boss) whose second column refers to its first.
var node = &schema.Table{
	OID:     1,
	Columns: []schema.Column{{Number: 1, BaseType: pgtype.BPCharOID}, {Number: 2, BaseType: pgtype.BPCharOID}},
	ForeignKeys: []schema.ForeignKey{
		{OID: 5, Parent: 1, Child: 1, ParentColumns: []int{1}, ChildColumns: []int{2}, Deferrable: true},
	},
}

func row(id, boss string) schema.Row { return schema.Row{[]byte(id), []byte(boss)} }

func TestEventsOfAChange(t *testing.T) {
	change := &shadow.Change{Added: []schema.Row{row("new", "a"), {[]byte("top"), nil}}, Inserted: 2}
	for _, versions := range [][2]schema.Row{
		{row("gone", "z"), nil},
		{row("same", "orphan"), row("same", "orphan")},
		{row("moved", "b"), row("moved", "orphan")}, // another row's value, but new to this one
		{row("pad", "z"), row("pad ", "z ")},        // equal, but not identical
	} {
		change.Removed = append(change.Removed, vault.Row{Values: versions[0]})
		change.Successors = append(change.Successors, versions[1])
	}
	var got []string
	for _, e := range eventsOf(node, change, func(vault.Row) bool { return false }) {
		for _, value := range e.values() {
			got = append(got, fmt.Sprintf("%d %s", e.cause, e.rows[value][0]))
		}
	}
	want := []string{
		fmt.Sprint(deletedParents, " gone"), fmt.Sprint(updatedParents, " pad"), fmt.Sprint(newChildren, " new"), fmt.Sprint(newChildren, " moved"),
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestTheLatestTimingCounts(t *testing.T) {
	key := &node.ForeignKeys[0]
	var d Deferral
	for _, step := range []struct {
		set  timing
		want bool
	}{
		{timing{keys: []uint32{6}, deferred: true}, false},
		{timing{all: true, deferred: true}, true},
		{timing{keys: []uint32{5}}, false},
	} {
		d.settings = append(d.settings, step.set)
		if d.defers(key) != step.want || d.defers(&schema.ForeignKey{OID: 6}) {
			t.Errorf("wrong after %+v", d.settings)
		}
	}
}
