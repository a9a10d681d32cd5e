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

// Replace deletes some rows and adds others. It fails with SQLSTATE 40001 if
// another transaction got to one of the old rows first.
func (v *Vault) Replace(ctx context.Context, t *schema.Table, old []Row, added []schema.Row) error {
	w := v.Writer(t)
	defer w.Abandon()
	if len(old) > 0 {
		w.moving = map[token.ID]bool{}
		request := enginewire.Delete{Table: w.id, Handles: handlesOf(old)}
		for _, key := range w.keys {
			kept := map[token.ID]bool{}
			for _, values := range added {
				kept[key.tag(t, Row{Values: values})] = true
			}
			var removed enginewire.IDs
			for _, row := range old {
				if tag := key.tag(t, row); kept[tag] {
					w.moving[tag] = true
				} else {
					removed = append(removed, tag)
				}
			}
			request.Tags = append(request.Tags, enginewire.Tags{Key: key.ID, Tags: sorted(removed)})
		}
		if err := v.Do(ctx, engineclient.Call{Kind: enginewire.KindDelete, Request: &request}); err != nil {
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
