package foreign

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"testing"

	"github.com/jackc/pgx/v5/pgtype"

	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/shadow"
	"blindrank/internal/trusted/spill"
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
	events := NewEvents(new(spill.File), node)
	version := func(values schema.Row) *vault.Row {
		if values == nil {
			return nil
		}
		return &vault.Row{Values: values}
	}
	var err error
	for _, versions := range [][2]schema.Row{
		{row("gone", "z"), nil},
		{row("same", "orphan"), row("same", "orphan")},
		{row("moved", "b"), row("moved", "orphan")}, // another row's value, but new to this one
		{row("pad", "z"), row("pad ", "z ")},        // equal, but not identical
		{nil, row("new", "a")},
		{nil, {[]byte("top"), nil}},
	} {
		err = errors.Join(err, events.Add(shadow.Edit{Old: version(versions[0]), New: version(versions[1])}, false))
	}
	var got []string
	for _, e := range events.list() {
		err = errors.Join(err, e.parts(func(p part) error {
			for _, value := range valuesOf(p.whole) {
				got = append(got, fmt.Sprintf("%d %s", e.cause, bytes.Join(p.whole[value].row, nil)))
			}
			return nil
		}))
	}
	want := []string{
		fmt.Sprint(deletedParents, " gone"), fmt.Sprint(updatedParents, " pad"), fmt.Sprint(newChildren, " a"), fmt.Sprint(newChildren, " orphan"),
	}
	if err != nil || !slices.Equal(got, want) {
		t.Errorf("got %q, want %q: %v", got, want, err)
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
