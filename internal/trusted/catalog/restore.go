package catalog

import (
	"cmp"
	"context"
	"slices"

	"github.com/jackc/pgx/v5/pgconn"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/catalog/state"
	"blindrank/internal/trusted/sidecar"
)

// restoreBatch bounds the locks that one transaction of the restorer takes.
const restoreBatch = 200

// notThere has the SQLSTATEs for a relation, a function or another object that does not exist.
var notThere = []string{"42P01", "42883", sqlerr.UndefinedObject}

// A restorer makes the state's objects in an empty sidecar.
type restorer struct {
	*Catalog
	stored *Stored
}

// An order is a recipe as blindrank_follow takes it.
type order struct {
	state.Recipe
	Rights *state.Rights[uint32] `json:",omitempty"`
	Mark   *state.Mark           `json:",omitempty"`
}

// An outcome is what came of an order: where its object is, or why it is not.
type outcome struct {
	position
	state.Fault
}

func (s *Stored) restore(ctx context.Context, c *Catalog) error {
	r := restorer{Catalog: c, stored: s}
	// The state has these built-in memberships too, unless a user revoked them.
	err := c.inDatabase(ctx, nil, "postgres", func(s *Session) error {
		return s.conn.Exec(ctx, `DELETE FROM pg_catalog.pg_auth_members WHERE member = 'pg_monitor'::pg_catalog.regrole`)
	})
	if err != nil {
		return err
	}
	for objects := c.state.InOrder(); len(objects) > 0; {
		database := objects[0].Database
		count := slices.IndexFunc(objects, func(o *state.Object) bool { return o.Database != database })
		if count < 0 {
			count = len(objects)
		}
		if err := r.restoreIn(ctx, database, objects[:count]); err != nil {
			return err
		}
		objects = objects[count:]
	}
	return nil
}

// restoreIn restores objects of one database, or shared ones.
func (r restorer) restoreIn(ctx context.Context, database state.ID, objects []*state.Object) error {
	if _, missing := r.missing[database]; missing {
		r.nextBatch(objects)
		return nil
	}
	name := "postgres"
	if database != 0 {
		name = r.state.Objects[database].Names[0]
	}
	return r.inDatabase(ctx, nil, name, func(s *Session) error {
		for len(objects) > 0 {
			var batch []*state.Object
			batch, objects = r.nextBatch(objects)
			done, err := r.follow(ctx, s, batch)
			if err != nil {
				return err
			}
			if done < len(batch) {
				objects = slices.Concat(batch[done:], objects)
			}
		}
		if err := s.conn.Run(ctx, `SELECT NULL FROM blindrank_unmask()`, nil, nil); err != nil {
			return withoutNames(ctx, err)
		}
		return nil
	})
}

// nextBatch takes objects that can be sent together, and sets aside any that needs what is missing.
// A batch has one phase, so roles have their OIDs before any other object does.
func (r restorer) nextBatch(objects []*state.Object) (batch, rest []*state.Object) {
	for i, o := range objects {
		if len(batch) > 0 && (len(batch) == restoreBatch || o.Phase != batch[0].Phase || o.Class == state.DatabaseClass) {
			return batch, objects[i:]
		}
		if fault := r.faultOf(o); fault != nil {
			r.missing[o.ID] = *fault
		} else {
			batch = append(batch, o)
		}
	}
	return batch, nil
}

// faultOf says why an object is not worth a try, or returns nil.
func (r restorer) faultOf(o *state.Object) *state.Fault {
	for _, id := range o.Requires() {
		if _, missing := r.missing[id]; missing {
			return &state.Fault{Code: sqlerr.NotInPrerequisiteState, Message: "it needs " + r.state.Objects[id].Label}
		}
	}
	return o.Fault
}

// follow makes objects up to the first that fails, and returns how many it has dealt with.
func (r restorer) follow(ctx context.Context, s *Session, batch []*state.Object) (int, error) {
	if len(batch) == 0 {
		return 0, nil
	}
	orders := make([]order, len(batch))
	for i, o := range batch {
		var err error
		orders[i], err = r.order(o)
		if err != nil {
			return 0, err
		}
	}
	if first := &orders[0]; first.Class == state.DatabaseClass && len(first.Create) > 0 { // which no function can run
		if err := s.conn.Exec(ctx, first.Create[0]+sidecar.CopyFiles); err != nil {
			e := sqlerr.From(err)
			return 1, r.fail(ctx, batch[0], state.Fault{Code: e.Code, Message: e.Message})
		}
		first.Create = nil
	}
	var outcomes []outcome
	if err := s.conn.Run(ctx, `SELECT blindrank_restore($1)`, orders, &outcomes); err != nil {
		return 0, withoutNames(ctx, err)
	}
	for i, made := range outcomes {
		o := batch[i]
		if made.Code != "" {
			return i + 1, r.fail(ctx, o, made.Fault)
		}
		at := address{Class: o.Class, OID: made.OID}.in(s.database)
		r.bind(o, at)
		if o.Kind == state.Sequence {
			r.marks.set(at.location(), newSequence(o.Number, made.position))
		}
	}
	return len(outcomes), nil
}

func (r restorer) order(o *state.Object) (order, error) {
	rights := state.Translate(o.Rights, func(role state.ID) uint32 { return r.addresses[role].OID })
	if o.Kind != state.Sequence {
		return order{Recipe: o.Recipe, Rights: rights}, nil
	}
	mark, err := r.stored.mark(o.Number)
	return order{Recipe: o.Recipe, Rights: rights, Mark: cmp.Or(mark, o.Mark)}, err
}

// fail sets an object aside, unless the fault is the sidecar's and not the object's.
func (r restorer) fail(ctx context.Context, o *state.Object, fault state.Fault) error {
	if e := (&pgconn.PgError{Code: fault.Code}); !sidecar.Refused(ctx, e) {
		return withoutNames(ctx, e)
	}
	// Something built in that this PostgreSQL lacks is no loss, unless another object wants it.
	if len(o.Create) == 0 && slices.Contains(notThere, fault.Code) && !r.required(o.ID) {
		return nil
	}
	r.missing[o.ID] = fault
	return nil
}

func (r restorer) required(id state.ID) bool {
	for _, o := range r.state.Objects {
		if slices.Contains(o.Requires(), id) {
			return true
		}
	}
	return false
}

// withoutNames makes an error from the sidecar fit for the log.
func withoutNames(ctx context.Context, err error) error {
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	code := sqlerr.From(err).Code
	return sqlerr.New(code, "Check the memory and the disk that it has.", "the sidecar failed as the catalog was restored")
}
