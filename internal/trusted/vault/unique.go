package vault

import (
	"context"
	"encoding/binary"
	"slices"

	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/engineclient"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/seal"
	"blindrank/internal/trusted/spill"
)

// A Unique is one of a table's unique keys or computed keys, with the means to enforce it.
type Unique struct {
	// Just one of these is set.
	Plain    *schema.UniqueKey
	Computed *schema.ComputedKey

	table  *schema.Table
	tagger *seal.Tagger
	place  int // among the table's keys, oldest first
}

func (v *Vault) plainKey(t *schema.Table, key schema.UniqueKey) Unique {
	definition := []byte{0}
	if key.NullsNotDistinct {
		definition[0] = 1
	}
	for _, column := range key.Columns {
		definition = binary.BigEndian.AppendUint16(definition, uint16(column))
	}
	return Unique{Plain: &key, table: t, tagger: v.Keys.Tagger(v.Keys.RelationID(t.Number), definition)}
}

func (v *Vault) computedKey(t *schema.Table, key schema.ComputedKey) Unique {
	definition := binary.BigEndian.AppendUint64([]byte{2}, key.Number)
	return Unique{Computed: &key, table: t, tagger: v.Keys.Tagger(v.Keys.RelationID(t.Number), definition)}
}

// Uniques leaves out any key that repeats an earlier one. The rest come in the order of
// their IDs, as the table's order would tell S1 which is which.
func (v *Vault) Uniques(t *schema.Table) (keys []Unique) {
	for _, key := range t.UniqueKeys {
		keys = append(keys, v.plainKey(t, key))
	}
	for i, key := range t.ComputedKeys {
		keys = slices.Insert(keys, key.After+i, v.computedKey(t, key))
	}
	for i := range keys {
		keys[i].place = i
	}
	slices.SortStableFunc(keys, func(a, b Unique) int { return byID(a.tagger.ID, b.tagger.ID) })
	return slices.CompactFunc(keys, func(a, b Unique) bool { return a.tagger.ID == b.tagger.ID })
}

// nullable reports whether some rows may need their origin for a tag.
func (k Unique) nullable() bool {
	mayBeNull := func(number int) bool { return !k.table.Columns[k.table.Index(number)].NotNull }
	return k.Plain != nil && !k.Plain.NullsNotDistinct && slices.ContainsFunc(k.Plain.Columns, mayBeNull)
}

// Value returns what to look up to find the row that one conflicts with, if there can be any.
func (k Unique) Value(row Row) (value schema.Key, ok bool) {
	if k.Computed != nil { // a void digest is looked up too, so that S1 cannot tell it apart
		digest, _ := row.Keys.Of(k.Computed)
		return schema.Key(digest[:]), true
	}
	value, nulls := k.table.Key(k.Plain.Columns, row.Values)
	return value, nulls == 0 || k.Plain.NullsNotDistinct
}

// identity returns what a row's tag is made from. A NULL equals nothing, so it has the row's
// first handle. That tag looks like any other, and like any other it outlasts an update.
func (k Unique) identity(row Row) schema.Key {
	if value, ok := k.Value(row); ok {
		return value
	}
	return schema.Key(appendOrigin([]byte{0xff}, row.firstVersion()))
}

func (k Unique) tag(value schema.Key) token.ID { return k.tagger.Tag([]byte(value)) }

// sorted puts tags in an order that says nothing of the statement's.
func sorted(tags enginewire.IDs) enginewire.IDs {
	slices.SortFunc(tags, byID)
	return slices.Compact(tags)
}

func (v *Vault) about(key Unique, values []schema.Key) *enginewire.Keys {
	var tags enginewire.IDs
	for _, value := range values {
		tags = append(tags, key.tag(value))
	}
	return &enginewire.Keys{Table: v.Keys.RelationID(key.table.Number), Tags: enginewire.Tags{Key: key.tagger.ID, Tags: sorted(tags)}}
}

// LookUp visits the rows with some values of a unique key.
func (v *Vault) LookUp(ctx context.Context, t *schema.Table, key schema.UniqueKey, values []schema.Key, visit Visitor) error {
	return v.LookUpBy(ctx, v.plainKey(t, key), values, visit)
}

// LookUpBy is LookUp for any kind of key.
func (v *Vault) LookUpBy(ctx context.Context, key Unique, values []schema.Key, visit Visitor) error {
	return v.Do(ctx, engineclient.Call{Kind: enginewire.KindLookUp, Request: v.about(key, values), OnRow: v.Opener(key.table, visit)})
}

// A Presence says which values of a unique key some row has.
type Presence struct {
	key   Unique
	found enginewire.IDs        // of those that were asked about
	all   *spill.List[token.ID] // or else
}

// AskPresence queues a question about some values. The answer needs an Await.
func (v *Vault) AskPresence(t *schema.Table, key schema.UniqueKey, values []schema.Key) *Presence {
	p := &Presence{key: v.plainKey(t, key)}
	v.Queue(engineclient.Call{Kind: enginewire.KindFindKeys, Request: v.about(p.key, values), Reply: &p.found})
	return p
}

var tagForm = spill.Form[token.ID]{Code: (*token.ID).Code, Size: func(tag *token.ID) int { return len(tag) }}

// ReadPresence asks about every value that the table has, so S1 does not learn which are wanted.
func (v *Vault) ReadPresence(ctx context.Context, t *schema.Table, key schema.UniqueKey, file *spill.File) (*Presence, error) {
	p := &Presence{key: v.plainKey(t, key), all: spill.NewList(file, tagForm)}
	request := v.about(p.key, nil)
	request.All = true
	for {
		var page enginewire.IDs
		if err := v.Do(ctx, engineclient.Call{Kind: enginewire.KindFindKeys, Request: request, Reply: &page}); err != nil {
			return nil, err
		}
		for _, tag := range page {
			if err := p.all.Add(tag); err != nil {
				return nil, err
			}
		}
		if len(page) < enginewire.KeysPage {
			return p, nil
		}
		request.Tags.Tags = page[len(page)-1:]
	}
}

// Missing returns those of some values that no row has, sorted.
func (p *Presence) Missing(values []schema.Key) (missing []schema.Key, err error) {
	unseen := make(map[token.ID]schema.Key, len(values))
	for _, value := range values {
		unseen[p.key.tag(value)] = value
	}
	see := func(tags []token.ID) error {
		for _, tag := range tags {
			delete(unseen, tag)
		}
		return nil
	}
	if p.all != nil {
		err = p.all.Batches(see)
	} else {
		err = see(p.found)
	}
	for _, value := range unseen {
		missing = append(missing, value)
	}
	slices.Sort(missing)
	return missing, err
}
