package fetch

import (
	"context"
	"slices"

	"blindrank/internal/trusted/btree"
	"blindrank/internal/trusted/plan"
	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/txn"
	"blindrank/internal/trusted/vault"
)

// Matching returns some of a table's latest rows, among them all that have any of some
// values in some columns, if a B-tree can find those. Each value is a row with just those
// columns, in the forms that [btree.Compared] gives.
func Matching(ctx context.Context, tx *txn.Tx, t *schema.Table, columns []int, values []schema.Row) (rows vault.Stream, served bool, err error) {
	q := matchingQuery(t, columns, values)
	if q.Pinned == 0 || tx.KeepsSnapshot { // whose rows may not be the latest
		return rows, false, nil
	}
	r := &Read{Bound: new(query.Bound), Method: "auto", tx: tx}
	for range 2 {
		snapshot := tx.Vault.Snapshot(t)
		if err := tx.Load(ctx, snapshot); err != nil || snapshot.Rows == 0 {
			return vault.Held(nil), err == nil, err
		}
		access := &plan.Access{Join: plan.NewJoin([]*plan.Source{plan.NewSource(snapshot, tx.Vault.Keys)}), Index: &plan.IndexRead{Query: q}}
		built, err := r.chooseIndex(ctx, access)
		switch {
		case err == nil && access.Index.Chosen:
			return r.byIndex(ctx, access)
		case err != nil || !built:
			return rows, false, err
		}
	}
	return rows, false, nil
}

// matchingQuery picks the tree that starts with the most of some columns.
func matchingQuery(t *schema.Table, columns []int, values []schema.Row) (best btree.Query) {
	for _, tree := range btree.Trees(t) {
		pinned := 0
		for _, key := range tree.Keys[:tree.Sorted] {
			if !slices.Contains(columns, key.Column) || !key.Natural && !key.Bytewise || key.ArrayType == 0 {
				break
			}
			pinned++
		}
		if pinned > best.Pinned && tree.Predicate == "" {
			best = btree.Query{Tree: tree, Pinned: pinned}
		}
	}
	if best.Pinned == 0 {
		return best
	}
	for _, value := range values {
		var prefix schema.Row
		for _, key := range best.Tree.Keys[:best.Pinned] {
			prefix = append(prefix, value[slices.Index(columns, key.Column)])
		}
		best.Ranges = append(best.Ranges, btree.Exactly(prefix))
	}
	return best
}
