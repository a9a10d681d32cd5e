package catalog

import (
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/rs/zerolog"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/trusted/catalog/state"
	"blindrank/internal/trusted/engineclient"
	"blindrank/internal/trusted/vault"
)

// ErrDiverged marks an error after which the sidecar may differ from the sealed
// catalog. Only building it again is safe.
var ErrDiverged = errors.New("the sidecar may no longer match storage")

// PostgreSQL's own COMMIT is subject to none of the client's timeouts.
const noTimeouts = `SET LOCAL statement_timeout = 0; SET LOCAL idle_in_transaction_session_timeout = 0; SET LOCAL lock_timeout = 0`

// Commit stores the definitions that the transaction has changed, and calls commit, which must
// commit storage and then the sidecar. If it fails, the caller must roll both back; with
// ErrDiverged it must stop all sessions first.
func (s *Session) Commit(ctx context.Context, commit func() error) error {
	if err := s.checkWrites(ctx); err != nil {
		return err
	}
	if !s.changing {
		return commit()
	}
	return s.store(ctx, false, nil, commit)
}

// storeShared stores the shared objects as they are, and any new facts, and commits the
// session's transaction, or one of its own.
func (s *Session) storeShared(ctx context.Context, facts *state.Facts) error {
	err := s.conn.Exec(ctx, "BEGIN ISOLATION LEVEL READ COMMITTED")
	if err == nil {
		err = s.store(ctx, true, facts, func() error {
			if err := s.vault.Commit(ctx); err != nil {
				return err
			}
			return s.conn.Exec(ctx, "COMMIT")
		})
	}
	if err != nil {
		s.vault.Rollback(ctx)
		_ = s.conn.Exec(ctx, "ROLLBACK") // if this fails too, the session is gone
	}
	return err
}

func (s *Session) store(ctx context.Context, shared bool, facts *state.Facts, commit func() error) error {
	c := s.catalog
	d, err := s.draftInTurn(ctx, shared)
	if err != nil {
		return err
	}
	d.Facts = facts
	if d.Empty() {
		c.endTurn()
		if err := s.dropUnused(ctx, d); err != nil {
			return err
		}
		return commit()
	}
	err = s.commitDraft(ctx, d, commit)
	c.endTurn()
	if err != nil {
		return err
	}
	// Only a renumbered table can still be wanted, by an old snapshot.
	unwanted := maps.Clone(d.Retire)
	for _, number := range d.replaced {
		delete(unwanted, number)
	}
	if err := c.free(ctx, s.vault, unwanted); err != nil {
		zerolog.Ctx(ctx).Warn().Str("state", sqlerr.From(err).Code).Msg("the storage of a dropped table will be freed later")
	}
	return nil
}

func (c *Catalog) takeTurn(ctx context.Context) error {
	select {
	case c.turn <- struct{}{}:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

func (c *Catalog) endTurn() { <-c.turn }

// checkOpen says why no change can be stored, if none can.
func (c *Catalog) checkOpen(ctx context.Context) error {
	if err := c.takeTurn(ctx); err != nil {
		return err
	}
	defer c.endTurn()
	return c.halted
}

// draftInTurn returns with the turn, unless it fails. Printing a definition may need a lock that
// another transaction holds, and that one may need the turn to end. So it waits for locks out of
// turn, where PostgreSQL can see a deadlock, and then starts again.
func (s *Session) draftInTurn(ctx context.Context, shared bool) (*draft, error) {
	s.conn.QueueSQL(noTimeouts + "; SAVEPOINT blindrank_draft")
	for {
		if err := s.catalog.takeTurn(ctx); err != nil {
			return nil, err
		}
		s.conn.QueueSQL("SET LOCAL lock_timeout = 1")
		r := &reading{Session: s, asked: map[address]*sighting{}}
		d, err := r.draftChanges(ctx, shared)
		if err == nil {
			s.conn.QueueSQL("SET LOCAL lock_timeout = 0")
			return d, nil
		}
		s.catalog.endTurn()
		if !sqlerr.Is(err, sqlerr.LockNotAvailable) {
			return nil, withoutContext(err)
		}
		if err := s.conn.Exec(ctx, "ROLLBACK TO blindrank_draft"); err != nil {
			return nil, err
		}
		if len(r.latest) == 0 {
			continue
		}
		if _, err := s.ask(ctx, r.latest); err != nil {
			return nil, withoutContext(err)
		}
	}
}

// withoutContext drops the helper functions' calls from an error.
func withoutContext(err error) error {
	sqlerr.From(err).Where = ""
	return err
}

func (r *reading) draftChanges(ctx context.Context, shared bool) (*draft, error) {
	changed, err := r.changed(ctx, shared)
	if err != nil {
		return nil, err
	}
	if err := r.read(ctx, changed); err != nil {
		return nil, err
	}
	return r.draft()
}

// commitDraft needs the turn.
func (s *Session) commitDraft(ctx context.Context, d *draft, commit func() error) error {
	c := s.catalog
	if c.halted != nil {
		return c.halted
	}
	if err := s.vault.Begin(ctx, enginewire.Begin); err != nil {
		return err
	}
	if err := s.dropUnused(ctx, d); err != nil {
		return err
	}
	c.mutex.Lock()
	d.Freed = slices.Clone(c.freed)
	c.mutex.Unlock()
	sealed := c.state.Seal(s.vault.Keys, &d.Change)
	if err := s.vault.Do(ctx, engineclient.Call{Kind: enginewire.KindAppendCatalog, Request: &sealed}); err != nil {
		return err
	}

	withdraw := c.publish(d)
	if err := commit(); err != nil {
		withdraw()
		if sqlerr.Is(err, sqlerr.ResolutionUnknown) {
			c.halted = sqlerr.New(sqlerr.CannotConnectNow, "Connect again.", "%v", ErrDiverged)
			return errors.Join(err, ErrDiverged)
		}
		return err
	}
	c.adopt(d)
	c.state.Advance(&d.Change, sealed)
	c.noteTrouble()
	c.countDatabases()

	if c.state.SnapshotDue() {
		if err := c.snapshot(ctx, s.vault, nil); err != nil {
			zerolog.Ctx(ctx).Warn().Str("state", sqlerr.From(err).Code).Msg("the catalog's snapshot will be stored later")
		}
	}
	return nil
}

// dropUnused drops the storage that the transaction made, and then dropped or replaced.
func (s *Session) dropUnused(ctx context.Context, d *draft) error {
	kept := map[uint64]bool{}
	for _, o := range d.Put {
		kept[o.Number] = true
	}
	for _, n := range s.numbered {
		if kept[n.number] {
			continue
		}
		if err := dropStorage(ctx, s.vault, n.number, n.kind); err != nil {
			return err
		}
	}
	return nil
}

// publish shows other sessions a draft's numbers. That must come before the sidecar commits, and
// is safe before storage has: until then they cannot see these relations, or cannot lock them.
func (c *Catalog) publish(d *draft) (withdraw func()) {
	relations := map[location]*relation{}
	sequences := map[location]*sequence{}
	for _, o := range d.Put {
		if o.Number == 0 {
			continue
		}
		at := d.addresses[o.ID].location()
		relations[at] = c.setRelation(at, &relation{kind: o.Kind, number: o.Number, paper: o.Paper, layouts: o.Layouts})
		if now, started := d.positions[o.ID]; started {
			sequences[at] = c.marks.set(at, newSequence(o.Number, now))
		}
	}
	return func() {
		for at, old := range relations {
			c.setRelation(at, old)
		}
		for at, old := range sequences {
			c.marks.set(at, old)
		}
	}
}

// adopt follows a published draft that has committed, just before the state does.
func (c *Catalog) adopt(d *draft) {
	for _, id := range d.Gone {
		c.unbind(c.state.Objects[id])
	}
	for _, o := range d.Put {
		if old := c.state.Objects[o.ID]; old != nil && old.Kind == state.Table && old.Number != o.Number {
			d.replaced = append(d.replaced, old.Number)
		}
		c.bind(o, d.addresses[o.ID])
	}
	c.mutex.Lock()
	defer c.mutex.Unlock()
	maps.Copy(c.retired, d.Retire)
	c.freed = c.freed[len(d.Freed):]
}

// snapshot replaces the records with one, in a transaction of its own. It needs the turn.
func (c *Catalog) snapshot(ctx context.Context, v *vault.Vault, marks []enginewire.Record) error {
	whole := c.state.Snapshot(v.Keys)
	err := v.Atomically(ctx, func() error { return replace(ctx, v, []enginewire.Record{whole}, marks) })
	if err == nil {
		c.state.Replaced(whole)
	}
	return err
}

// replace swaps the records, if it is given any, and stores marks. An empty mark is deleted.
func replace(ctx context.Context, v *vault.Vault, records, marks []enginewire.Record) error {
	return v.Do(ctx, engineclient.Call{Kind: enginewire.KindReplaceCatalog, Request: &enginewire.Catalog{Entries: records, Marks: marks}})
}
