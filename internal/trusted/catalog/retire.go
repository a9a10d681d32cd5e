package catalog

import (
	"context"
	"maps"
	"slices"

	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/trusted/catalog/state"
	"blindrank/internal/trusted/vault"
)

// A number's storage is dropped after the transaction that gave it up, in one that sees all of it.

// freeBatch bounds the locks that one storage transaction takes.
const freeBatch = 32

// Retired lists the numbers that committed transactions have given up, and that are not yet freed.
func (c *Catalog) Retired() []uint64 {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	return slices.Sorted(maps.Keys(c.retired))
}

// Free drops a retired number's storage, and forgets it. It does nothing for any other number.
// The vault must not be in a transaction.
func (c *Catalog) Free(ctx context.Context, v *vault.Vault, number uint64) error {
	c.mutex.Lock()
	kind, retired := c.retired[number]
	c.mutex.Unlock()
	if !retired {
		return nil
	}
	return c.free(ctx, v, map[uint64]state.Kind{number: kind})
}

func (c *Catalog) free(ctx context.Context, v *vault.Vault, kinds map[uint64]state.Kind) error {
	for batch := range slices.Chunk(slices.Sorted(maps.Keys(kinds)), freeBatch) {
		if err := v.Atomically(ctx, func() error { return freeAll(ctx, v, batch, kinds) }); err != nil {
			return err
		}
		c.mutex.Lock()
		for _, number := range batch {
			delete(c.retired, number)
		}
		c.freed = append(c.freed, batch...)
		c.mutex.Unlock()
	}
	return nil
}

func freeAll(ctx context.Context, v *vault.Vault, numbers []uint64, kinds map[uint64]state.Kind) error {
	var marks []enginewire.Record
	for _, number := range numbers {
		if kinds[number] == state.Sequence {
			marks = append(marks, enginewire.Record{ID: v.Keys.RelationID(number)})
		}
		if err := dropStorage(ctx, v, number, kinds[number]); err != nil {
			return err
		}
	}
	if len(marks) == 0 {
		return nil
	}
	return replace(ctx, v, nil, marks)
}

// dropStorage drops a table or one of the paper's indexes, if it is there.
func dropStorage(ctx context.Context, v *vault.Vault, number uint64, kind state.Kind) error {
	switch kind {
	case state.Table:
		return v.Drop(ctx, number)
	case state.Index:
		return v.DropIndex(ctx, v.Keys.RelationID(number))
	}
	return nil
}
