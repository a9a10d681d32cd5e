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
	if err := tx.listings.Load(ctx, tx.Outside, committed); err != nil {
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

// Rewrote notes that the transaction has stored a table under a new number, as t.
func (tx *Tx) Rewrote(ctx context.Context, r history.Rewrite, t *schema.Table) error {
	inherits := slices.ContainsFunc(tx.rewrites, func(earlier history.Rewrite) bool { return earlier.After == r.Before.Number })
	if inherits || !tx.Vault.Created(r.Before) { // else nobody has seen the table
		tx.rewrites = append(tx.rewrites, r)
	}

	// It has stored the latest rows. If its snapshot has others, it must go on reading those.
	earlier := tx.Former(r.Before)
	if r.Effect == history.Emptied || tx.snapshot == nil || earlier == nil && !tx.Locks().Outdated(rowlock.Contents(r.Before)) {
		return nil
	}
	if earlier != nil {
		r = earlier.Then(r)
		if tx.touched[earlier.After] { // the rows that it has added since are in neither storage
			r.Effect = history.Unreadable
		}
	}
	copied := tx.Vault.Snapshot(t)
	if err := tx.Load(ctx, copied); err != nil {
		return err
	}
	if tx.behind == nil {
		tx.behind = map[uint64]*Former{}
	}
	tx.behind[t.Number] = &Former{Rewrite: r, Copied: copied.Runs}
	delete(tx.touched, t.Number)
	return nil
}

// A Former is where a table's rows are for a snapshot from before it was stored afresh.
type Former struct {
	history.Rewrite
	// Copied has the runs that the transaction's own rewrite stored, which it must not see.
	Copied []token.Run
}

// Former returns nil unless a rewrite hides a table's rows from the transaction's snapshot.
func (tx *Tx) Former(t *schema.Table) *Former {
	if own := tx.behind[t.Number]; own != nil || tx.snapshot == nil {
		return own
	}
	r := tx.history.Since(tx.snapshot, t)
	if r == nil || r.Effect == history.Emptied {
		return nil
	}
	return &Former{Rewrite: *r}
}
