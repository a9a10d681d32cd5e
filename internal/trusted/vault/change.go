package vault

import (
	"cmp"
	"context"
	"slices"

	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/engineclient"
	"blindrank/internal/trusted/schema"
)

// sorted puts tags in an order that says nothing of the statement's.
func sorted(tags enginewire.IDs) enginewire.IDs {
	slices.SortFunc(tags, byID)
	return slices.Compact(tags)
}

func (v *Vault) keys(t *schema.Table, key schema.UniqueKey, values []schema.Key) (request *enginewire.Keys, tags enginewire.IDs) {
	tagger := v.tagger(t, key)
	for _, value := range values {
		tags = append(tags, tagger.Tag([]byte(value)))
	}
	return &enginewire.Keys{Table: v.Keys.RelationID(t.Number), Tags: enginewire.Tags{Key: tagger.ID, Tags: sorted(slices.Clone(tags))}}, tags
}

// LookUp visits the rows with some values of a unique key.
func (v *Vault) LookUp(ctx context.Context, t *schema.Table, key schema.UniqueKey, values []schema.Key, visit Visitor) error {
	request, _ := v.keys(t, key, values)
	return v.Do(ctx, engineclient.Call{Kind: enginewire.KindLookUp, Request: request, OnRow: v.Opener(t, visit)})
}

// Missing returns those values of a unique key that no row has. In bulk it asks
// about every value that the table has, so S1 does not learn which are wanted.
func (v *Vault) Missing(ctx context.Context, t *schema.Table, key schema.UniqueKey, values []schema.Key, bulk bool) (missing []schema.Key, err error) {
	request, tags := v.keys(t, key, values)
	if bulk {
		request.All, request.Tags.Tags = true, nil
	}
	var found enginewire.IDs
	if err := v.Do(ctx, engineclient.Call{Kind: enginewire.KindFindKeys, Request: request, Reply: &found}); err != nil {
		return nil, err
	}
	present := make(map[token.ID]bool, len(found))
	for _, tag := range found {
		present[tag] = true
	}
	for i, tag := range tags {
		if !present[tag] {
			missing = append(missing, values[i])
		}
	}
	return missing, nil
}

func handlesOf(rows []Row) (handles enginewire.Handles) {
	for _, row := range rows {
		handles = append(handles, row.Handle)
	}
	slices.SortFunc(handles, func(a, b enginewire.Handle) int {
		return cmp.Or(byID(a.Run, b.Run), a.Position-b.Position)
	})
	return handles
}

// A Change is what a statement does to a table.
type Change struct {
	Removed []Row
	// Successors is empty, or has each removed row's new version, or nil if it was deleted.
	Successors []schema.Row
	Inserted   []schema.Row
}

// Apply stores a change. It fails with SQLSTATE 40001 if another transaction got to one
// of the removed rows first.
func (v *Vault) Apply(ctx context.Context, t *schema.Table, c Change) error {
	w := v.Writer(t)
	defer w.Abandon()
	inherits := slices.ContainsFunc(w.keys, func(key uniqueKey) bool { return key.nullable(t) })
	var added []Row
	for _, values := range c.Inserted {
		added = append(added, Row{Values: values})
	}
	for i, values := range c.Successors {
		switch {
		case values != nil && inherits:
			added = append(added, Row{Values: values, origin: c.Removed[i].firstVersion()})
		case values != nil:
			added = append(added, Row{Values: values})
		}
	}
	if len(c.Removed) > 0 {
		if err := w.remove(ctx, c.Removed, added); err != nil {
			return err
		}
	}
	for _, row := range added {
		if err := w.add(ctx, row); err != nil {
			return err
		}
	}
	return w.Flush(ctx)
}

// remove deletes rows, and those of their tags that no added row will take over.
func (w *Writer) remove(ctx context.Context, old, added []Row) error {
	w.moving = map[token.ID]bool{}
	request := enginewire.Delete{Table: w.id, Handles: handlesOf(old)}
	for _, key := range w.keys {
		kept := map[token.ID]bool{}
		for _, row := range added {
			kept[key.tag(w.table, row)] = true
		}
		var removed enginewire.IDs
		for _, row := range old {
			if tag := key.tag(w.table, row); kept[tag] {
				w.moving[tag] = true
			} else {
				removed = append(removed, tag)
			}
		}
		request.Tags = append(request.Tags, enginewire.Tags{Key: key.ID, Tags: sorted(removed)})
	}
	return w.vault.Do(ctx, engineclient.Call{Kind: enginewire.KindDelete, Request: &request})
}
