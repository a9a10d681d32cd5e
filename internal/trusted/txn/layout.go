package txn

import (
	"context"
	"slices"

	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/history"
	"blindrank/internal/trusted/schema"
)

// Extend stores the pages of some columns that the transaction has just added to a table: for
// the runs that it sees, and for the latest.
func (tx *Tx) Extend(ctx context.Context, t *schema.Table, added []int) error {
	own := tx.Vault.Snapshot(t)
	if err := tx.Load(ctx, own); err != nil {
		return err
	}
	runs := own.Runs
	if tx.KeepsSnapshot && !tx.Vault.Created(t) {
		committed := tx.Outside.Snapshot(t)
		if err := tx.listings.Load(ctx, tx.Outside, committed); err != nil {
			return err
		}
		seen := func(run token.Run) bool { return slices.Contains(own.Runs, run) }
		runs = slices.Concat(runs, slices.DeleteFunc(committed.Runs, seen))
	}
	tx.rewrites = append(tx.rewrites, history.Extension(t))
	return tx.Vault.Extend(ctx, t, added, runs)
}

// LacksPages reports whether a column has been added to a table since the transaction's
// snapshot, which then has none of its pages.
func (tx *Tx) LacksPages(t *schema.Table) bool {
	return tx.snapshot != nil && tx.history.ExtendedSince(tx.snapshot, t)
}
