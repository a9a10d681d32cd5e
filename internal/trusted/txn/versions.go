package txn

import (
	"context"
	"slices"

	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/history"
	"blindrank/internal/trusted/rowlock"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/vault"
)

// Latest returns a table's rows as they are now, with the transaction's own changes,
// whatever its snapshot. Constraints and DDL must hold for those.
func (tx *Tx) Latest(ctx context.Context, t *schema.Table) (vault.Stream, error) {
	own := tx.Vault.Snapshot(t)
	if err := tx.Load(ctx, own); err != nil {
		return vault.Stream{}, err
	}
	if !tx.KeepsSnapshot || tx.Vault.Created(t) {
		return tx.Vault.Stream(ctx, own), nil
	}
	committed := tx.Outside.Snapshot(t)
	if err := tx.Outside.Load(ctx, committed); err != nil {
		return vault.Stream{}, err
	}
	rows := tx.Outside.Stream(ctx, committed).Where(func(row vault.Row) bool {
		return !tx.Locks().HasRemoved(rowlock.Version(t, row.Handle))
	})
	if !slices.ContainsFunc(own.Runs, func(run token.Run) bool { return tx.Vault.Wrote(run.ID) }) {
		return rows, nil
	}
	return rows.Then(tx.Vault.Stream(ctx, own).Where(func(row vault.Row) bool { return tx.Vault.Wrote(row.Run) })), nil
}

// Rewrote notes that the transaction has stored a table under a new number.
func (tx *Tx) Rewrote(r history.Rewrite) {
	inherits := slices.ContainsFunc(tx.rewrites, func(earlier history.Rewrite) bool { return earlier.After == r.Before.Number })
	if inherits || !tx.Vault.Created(r.Before) { // else nobody has seen the table
		tx.rewrites = append(tx.rewrites, r)
	}
}

// Former returns the rewrite that hides a table's rows from the transaction's snapshot, if any does.
func (tx *Tx) Former(t *schema.Table) *history.Rewrite {
	if tx.snapshot == nil {
		return nil
	}
	r := tx.history.Since(tx.snapshot, t)
	if r == nil || r.Effect == history.Emptied {
		return nil
	}
	return r
}
