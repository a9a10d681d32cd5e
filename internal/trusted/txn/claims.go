package txn

import (
	"context"
	"slices"

	"blindrank/internal/trusted/rowlock"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/vault"
)

// maxClaims bounds the memory that one write's claims take.
const maxClaims = 1 << 14

// Claims gathers the values of unique keys that a write adds or removes.
type Claims struct {
	targets []rowlock.Target
}

// Add takes a row's keys, unless there are too many.
func (c *Claims) Add(t *schema.Table, row vault.Row) {
	if len(c.targets) <= maxClaims {
		c.targets = append(c.targets, rowlock.Claims(t, row.Values, row.Keys)...)
	}
}

// Claim waits for the transactions that are adding or removing the same values. Storage
// would wait too, but where no deadlock with a lock could be found.
func (tx *Tx) Claim(ctx context.Context, t *schema.Table, c Claims) error {
	if len(c.targets) > maxClaims {
		if tx.unclaimed == nil {
			tx.unclaimed = map[uint64]bool{}
		}
		tx.unclaimed[t.Number] = true
		return nil
	}
	slices.SortFunc(c.targets, rowlock.Target.Compare)
	for _, claim := range c.targets {
		if tx.unclaimed[t.Number] { // its holder may be waiting in storage for this transaction
			tx.Locks().LockIfFree(claim, rowlock.Update)
		} else if err := tx.Locks().Lock(ctx, claim, rowlock.Update); err != nil {
			return err
		}
	}
	return nil
}
