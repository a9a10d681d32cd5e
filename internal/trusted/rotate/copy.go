package rotate

import (
	"context"
	"crypto/sha256"
	"fmt"

	"blindrank/internal/platform/codec"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/trusted/lister"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/seal"
	"blindrank/internal/trusted/vault"
)

// batching names the way that rows are dealt to batches. A copy that a release began in
// another way starts again.
const batching = "stripes"

// progress is how far a table's copy has got. It commits with each batch.
type progress struct {
	// Source is a digest of the table. If a proxy has changed that since, the copy starts again.
	Source  [sha256.Size]byte
	Batches int
}

func (p *progress) Code(c *codec.Codec) {
	c.Fixed(p.Source[:])
	c.Int(&p.Batches)
}

// copy stores a table under the new keys. The paper's indexes are left to be
// built again when they are next used.
func (r *rotation) copy(ctx context.Context, t *schema.Table, report func(done, rows int)) error {
	source, target := r.from.Snapshot(t), r.to.Snapshot(t)
	if err := r.from.Load(ctx, source); err != nil {
		return err
	}
	var p progress
	if sealed := r.stored.Marks[target.ID]; sealed != nil {
		if err := r.to.Keys.Open(seal.RotationProgress, target.ID, sealed, &p); err != nil {
			return err
		}
	}
	step := func(do func() error) error {
		return r.to.Atomically(ctx, func() error {
			if err := do(); err != nil {
				return err
			}
			record := enginewire.Record{ID: target.ID, Data: r.to.Keys.Seal(seal.RotationProgress, target.ID, &p)}
			return r.to.PutMark(ctx, record, int64(p.Batches))
		})
	}
	if digest := sha256.Sum256(fmt.Append([]byte(batching), source.Runs, source.Dead, t.UniqueKeys)); p.Source != digest {
		p = progress{Source: digest}
		if err := step(func() error { return r.to.Recreate(ctx, t) }); err != nil {
			return err
		}
	}
	done := 0
	for i := range source.Batches() {
		lanes := source.BatchLanes(i)
		done += len(lanes)
		if i < p.Batches {
			continue
		}
		p.Batches++
		if err := step(func() error { return r.copyRows(ctx, source, lanes) }); err != nil {
			return err
		}
		report(done, source.Rows)
	}
	if source.Listed() == 0 {
		return nil
	}
	return r.to.Atomically(ctx, func() error {
		if err := r.to.Load(ctx, target); err != nil {
			return err
		}
		return lister.Relist(ctx, r.to, target, vault.MinListed)
	})
}

func (r *rotation) copyRows(ctx context.Context, source *vault.Snapshot, lanes []int) error {
	writer := r.to.Writer(source.Table)
	defer writer.Abandon()
	if err := r.from.ReadBatch(ctx, source, lanes, func(row vault.Row) error { return writer.Insert(ctx, row) }); err != nil {
		return err
	}
	return writer.Flush(ctx)
}
