package vault

import (
	"cmp"
	"context"
	"slices"

	"blindrank/internal/s1"
	"blindrank/internal/schema"
	"blindrank/internal/token"
)

// sorted puts tags in an order that says nothing of the statement's.
func sorted(tags s1.IDs) s1.IDs {
	slices.SortFunc(tags, byID)
	return slices.Compact(tags)
}

func (v *Vault) keys(t *schema.Table, key schema.UniqueKey, values []schema.Key) (request *s1.Keys, tags s1.IDs) {
	tagger := v.tagger(t, key)
	for _, value := range values {
		tags = append(tags, tagger.Tag([]byte(value)))
	}
	return &s1.Keys{Table: v.Keys.RelationID(t.Number), Tags: s1.Tags{Key: tagger.ID, Tags: sorted(slices.Clone(tags))}}, tags
}

// LookUp visits the rows with some values of a unique key.
func (v *Vault) LookUp(ctx context.Context, t *schema.Table, key schema.UniqueKey, values []schema.Key, visit Visitor) error {
	request, _ := v.keys(t, key, values)
	return v.Do(ctx, s1.Call{Kind: s1.KindLookUp, Request: request, OnRow: v.Opener(t, visit)})
}

// Missing returns those values of a unique key that no row has, and keeps the
// others until the transaction ends. In bulk it asks about every value that the
// table has, so S1 does not learn which are wanted.
func (v *Vault) Missing(ctx context.Context, t *schema.Table, key schema.UniqueKey, values []schema.Key, bulk bool) (missing []schema.Key, err error) {
	request, tags := v.keys(t, key, values)
	if bulk {
		request.All, request.Tags.Tags = true, nil
	}
	var found s1.IDs
	if err := v.Do(ctx, s1.Call{Kind: s1.KindShareKeys, Request: request, Reply: &found}); err != nil {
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

func handlesOf(rows []Row) (handles s1.Handles) {
	for _, row := range rows {
		handles = append(handles, row.Handle)
	}
	slices.SortFunc(handles, func(a, b s1.Handle) int {
		return cmp.Or(byID(a.Run, b.Run), a.Position-b.Position)
	})
	return handles
}

// Lock locks rows, and returns the handles of those that are deleted or were skipped.
func (v *Vault) Lock(ctx context.Context, t *schema.Table, rows []Row, shared bool, wait s1.Wait) (lost map[s1.Handle]bool, err error) {
	request := s1.Lock{Table: v.Keys.RelationID(t.Number), Handles: handlesOf(rows), Shared: shared, Wait: wait}
	var locked s1.Handles
	err = v.Do(ctx, s1.Call{Kind: s1.KindLock, Request: &request, Reply: &locked})
	lost = map[s1.Handle]bool{}
	for _, h := range request.Handles {
		lost[h] = true
	}
	for _, h := range locked {
		delete(lost, h)
	}
	return lost, err
}

// Replace deletes some rows and adds others. It fails with SQLSTATE 40001 if
// another transaction got to one of the old rows first.
func (v *Vault) Replace(ctx context.Context, t *schema.Table, old []Row, added []schema.Row) error {
	w := v.Writer(t)
	defer w.Abandon()
	if len(old) > 0 {
		w.moving = map[token.ID]bool{}
		request := s1.Delete{Table: w.id, Handles: handlesOf(old)}
		for _, key := range w.keys {
			kept := map[token.ID]bool{}
			for _, values := range added {
				kept[key.tag(t, Row{Values: values})] = true
			}
			var removed s1.IDs
			for _, row := range old {
				if tag := key.tag(t, row); kept[tag] {
					w.moving[tag] = true
				} else {
					removed = append(removed, tag)
				}
			}
			request.Tags = append(request.Tags, s1.Tags{Key: key.ID, Tags: sorted(removed)})
		}
		if err := v.Do(ctx, s1.Call{Kind: s1.KindDelete, Request: &request}); err != nil {
			return err
		}
	}
	for _, values := range added {
		if err := w.Add(ctx, values); err != nil {
			return err
		}
	}
	return w.Flush(ctx)
}
