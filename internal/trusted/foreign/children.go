package foreign

import (
	"context"
	"fmt"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/btree"
	"blindrank/internal/trusted/fetch"
	"blindrank/internal/trusted/rowlock"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/shadow"
	"blindrank/internal/trusted/vault"
)

// A brood is the rows that refer to some values.
type brood struct {
	*shadow.Shadow
	first schema.Key // the value of one of them
}

// children locks and returns the rows that refer to some of an event's values, and that count.
func (e *Enforcer) children(ctx context.Context, child *schema.Table, ev *event, values map[schema.Key]entry,
	counts func(vault.Row) bool, strength rowlock.Strength,
) (brood, error) {
	if err := e.tx.Vault.Settle(ctx); err != nil { // or its failure could pass for a reason to try again
		return brood{}, err
	}
	for {
		found, err := e.lockChildren(ctx, child, ev, values, counts, strength)
		if e.tx.KeepsSnapshot || !sqlerr.Is(err, sqlerr.SerializationFailure) {
			return found, err
		}
	}
}

func (e *Enforcer) lockChildren(ctx context.Context, child *schema.Table, ev *event, values map[schema.Key]entry,
	counts func(vault.Row) bool, strength rowlock.Strength,
) (brood, error) {
	defer e.tx.Look()()
	found := brood{Shadow: shadow.New(&e.tx.Scratch, child)}
	rows, err := e.candidates(ctx, child, ev, values)
	if err != nil || rows.Rows == 0 {
		return found, err
	}
	err = found.Add(rows.Where(func(row vault.Row) bool {
		value, _ := child.Key(ev.key.ChildColumns, row.Values)
		_, wanted := values[value]
		wanted = wanted && counts(row)
		if wanted && found.Rows.Len() == 0 {
			found.first = value
		}
		return wanted
	}))
	if err != nil {
		return found, err
	}
	return found, e.tx.LockAll(ctx, child, found.Rows, strength)
}

// maxProbes is the most values that an index is asked for.
const maxProbes = 4096

// probes returns some values as an index compares them, or nil if it cannot find them all.
func (e *event) probes(values map[schema.Key]entry) (probes []schema.Row) {
	if len(values) > maxProbes {
		return nil
	}
	for _, value := range valuesOf(values) {
		var probe schema.Row
		for _, number := range e.columns() {
			i := e.table.Index(number)
			held := values[value].row[i]
			if held == nil {
				return nil
			}
			probe = append(probe, btree.Compared(e.table.Columns[i].BaseType, held))
		}
		probes = append(probes, probe)
	}
	return probes
}

// candidates returns rows that include all that refer to some values. With no B-tree it
// streams the table: tags of a column that repeats would show S1 how often.
func (e *Enforcer) candidates(ctx context.Context, child *schema.Table, ev *event, values map[schema.Key]entry) (vault.Stream, error) {
	if probes := ev.probes(values); probes != nil {
		rows, served, err := fetch.Matching(ctx, e.tx, child, ev.key.ChildColumns, probes)
		if err != nil || served {
			return rows, err
		}
	}
	all, err := e.tx.Latest(ctx, child)
	if err != nil || all.Rows == 0 {
		return all, err
	}
	return all, e.tx.Inspection.CheckFallback(child.Name, fmt.Errorf("foreign key %q needs all of its rows", ev.key.Name))
}
