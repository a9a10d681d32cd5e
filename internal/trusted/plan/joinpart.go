package plan

import (
	"slices"

	"blindrank/internal/protocol/token"
)

// A key's sum over a join is the sum of each table's part of it. The proxy can so
// rank one table alone, and add the others' parts itself.

// Parts returns, for each table, its part of each key, or nil where it has none.
func (j *Join) Parts(keys []*Key) (parts [][]*token.Key) {
	for _, source := range j.Sources {
		own := make([]*token.Key, len(keys))
		for i, key := range keys {
			if part := key.part(source); part != nil {
				own[i] = &part.token
			}
		}
		parts = append(parts, own)
	}
	return parts
}

// Alone returns the ranking of so many rows of one table, by its parts of some keys
// and under its own filter.
func (j *Join) Alone(table int, keys []*Key, rows int) *Ranking {
	alone := &Ranking{Filter: j.links[table].filter, Rows: int64(rows)}
	for _, key := range keys {
		if part := key.part(j.Sources[table]); part != nil {
			alone.Keys = append(alone.Keys, part)
		}
	}
	return alone
}

// part returns the key with only one table's terms, for a token of that table alone,
// or nil if it has none. Its sum keeps the key's unit and width, and is 0 at the least.
func (k *Key) part(source *Source) *Key {
	part := &Key{expr: k.expr.clone(), descending: k.descending, nullsFirst: k.nullsFirst, token: k.token, slack: k.slack}
	part.expr.terms = slices.DeleteFunc(part.expr.terms, func(t term) bool { return t.column.Source != source })
	part.token.Terms = nil
	for _, addend := range k.token.Terms {
		if addend.Table == source.index {
			addend.Table = 0
			part.token.Terms = append(part.token.Terms, addend)
		}
	}
	if part.token.Terms == nil {
		return nil
	}
	// What the other tables' terms add to the offset keeps their own sum from being negative.
	for _, q := range k.terms {
		switch {
		case q.Addend.Table == source.index:
		case k.descending:
			part.token.Offset += wrap(q.Least)
		default:
			part.token.Offset -= wrap(q.Most)
		}
	}
	return part
}
