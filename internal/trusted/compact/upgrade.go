package compact

import (
	"context"
	"slices"
	"time"

	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/vault"
)

// An upgrade is the work that tables of an earlier storage format need: new sorted
// lists, B-trees, and their rows in blocks. Storage notes what is left, so it survives a restart.
type upgrade struct {
	started bool
	left    []token.ID
	failed  time.Time
}

// upgradeSome works on the upgrade for about half an interval, so compaction goes on.
func (c *Compactor) upgradeSome(ctx context.Context) {
	u := &c.upgrade
	if u.started && len(u.left) == 0 || time.Since(u.failed) < pause {
		return
	}
	v := c.newVault()
	defer v.Close()
	var err error
	if !u.started {
		err = c.startUpgrade(ctx, v)
	}
	for began := time.Now(); err == nil && len(u.left) > 0 && time.Since(began) < interval/2; {
		var finished bool
		finished, err = v.Regroup(ctx, u.left[0])
		if finished {
			u.left = u.left[1:]
		}
	}
	if err != nil && ctx.Err() == nil {
		report(ctx, err)
		u.failed = time.Now()
	}
}

// startUpgrade finds the old tables, and renews their lists and B-trees.
func (c *Compactor) startUpgrade(ctx context.Context, v *vault.Vault) error {
	old, err := v.Ungrouped(ctx)
	if err != nil {
		return err
	}
	if len(old) > 0 {
		tables, err := c.catalog.Locate(ctx, func(number uint64) bool { return slices.Contains(old, v.Keys.RelationID(number)) })
		if err != nil {
			return err
		}
		for _, t := range tables {
			c.background(ctx, tableAt{t.Database, t.OID}, renew)
		}
	}
	c.upgrade = upgrade{started: true, left: old}
	return nil
}
