package catalog

import (
	"cmp"
	"context"
	"encoding/json"
	"maps"
	"slices"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/catalog/state"
)

// A sighting is an object as the sidecar describes it, with addresses and OIDs in place of IDs.
type sighting struct {
	state.Recipe
	OID           uint32
	Rights        *state.Rights[uint32]
	Needs, Guards []*address // with nil for what is built in
	Position      position   // of a sequence
}

// A reading finds out how the sidecar differs from the state. Its session has the turn.
type reading struct {
	*Session
	// asked has every address that has been read, with nil if nothing is there.
	asked map[address]*sighting
	// latest is the last batch that was asked for, which may have met a lock.
	latest []address
}

// A draft is a change that is ready to be stored.
type draft struct {
	state.Change
	addresses map[state.ID]address  // of the objects that it puts
	positions map[state.ID]position // of the sequences that it gives new numbers
	replaced  []uint64              // the old numbers of the tables that it renumbers, once it has committed
}

// in completes an address that a session in a database has given.
func (a address) in(database uint32) address {
	if !sharedClasses[a.Class] {
		a.Database = database
	}
	return a
}

// changed lists what the transaction may have changed: of the shared objects, all or none.
func (r *reading) changed(ctx context.Context, shared bool) ([]address, error) {
	var found struct {
		Local  []address
		Shared bool
	}
	err := r.conn.Latest(ctx, `SELECT json_build_object('Local', blindrank_changed(), 'Shared', blindrank_shared_changed())`, nil, &found)
	if err != nil {
		return nil, err
	}
	for _, n := range r.numbered {
		found.Local = append(found.Local, location{r.database, n.oid}.address())
	}
	// The session that made this database may not have stored it yet.
	if _, stored := r.catalog.ids[databaseAt(r.database)]; stored && !shared && !found.Shared {
		return found.Local, nil
	}
	all, err := r.shared(ctx)
	return append(found.Local, all...), err
}

// shared lists the shared objects that the sidecar has, or the state does.
func (r *reading) shared(ctx context.Context) (addresses []address, err error) {
	err = r.conn.Latest(ctx, `SELECT blindrank_shared()`, nil, &addresses)
	for at := range r.catalog.ids {
		if at.Database == 0 {
			addresses = append(addresses, at)
		}
	}
	return addresses, err
}

// read reads some objects, what they need that is not stored, and what their changes make stale.
func (r *reading) read(ctx context.Context, addresses []address) error {
	for {
		r.latest = nil
		for _, at := range addresses {
			at = at.in(r.database)
			if _, asked := r.asked[at]; !asked {
				r.asked[at] = nil
				r.latest = append(r.latest, at)
			}
		}
		if len(r.latest) == 0 {
			return nil
		}
		sightings, err := r.ask(ctx, r.latest)
		if err != nil {
			return err
		}
		addresses = nil
		for _, seen := range sightings {
			r.asked[address{Class: seen.Class, OID: seen.OID}.in(r.database)] = seen
			addresses = append(addresses, r.unstored(seen.Needs)...)
		}
		addresses = append(addresses, r.stale(r.latest)...)
	}
}

func (s *Session) ask(ctx context.Context, addresses []address) (sightings []*sighting, err error) {
	err = s.conn.Latest(ctx, `SELECT blindrank_recipes($1)`, addresses, &sightings)
	return sightings, err
}

func (r *reading) unstored(needs []*address) (addresses []address) {
	for _, at := range needs {
		if at != nil && r.catalog.ids[at.in(r.database)] == 0 {
			addresses = append(addresses, *at)
		}
	}
	return addresses
}

// stale lists the objects that mention any of some others' old names, or need one that has gone.
// PostgreSQL has dropped the latter, unless they were made concurrently.
func (r *reading) stale(read []address) (addresses []address) {
	c := r.catalog
	names := map[state.ID][]string{}
	var gone []state.ID
	for _, at := range read {
		switch id, seen := c.ids[at], r.asked[at]; {
		case id == 0 || at.Database == 0: // shared objects are read all together
		case seen == nil:
			gone = append(gone, id)
		default:
			names[id] = seen.Names
		}
	}
	affected := c.state.Stale(names)
	for _, o := range c.state.Dependents(gone...) {
		if slices.ContainsFunc(o.Needs, func(id state.ID) bool { return slices.Contains(gone, id) }) {
			affected = append(affected, o)
		}
	}
	for _, o := range affected {
		if at, bound := c.addresses[o.ID]; bound {
			addresses = append(addresses, at)
		}
	}
	return addresses
}

// draft compares what was read with the state.
func (r *reading) draft() (*draft, error) {
	c := r.catalog
	d := &draft{addresses: map[state.ID]address{}, positions: map[state.ID]position{}}
	inOrderOfCreation := slices.SortedFunc(maps.Keys(r.asked), func(a, b address) int {
		return cmp.Or(cmp.Compare(a.OID, b.OID), cmp.Compare(a.Class, b.Class))
	})
	fresh := map[address]state.ID{}
	for _, at := range inOrderOfCreation {
		if r.asked[at] != nil && c.ids[at] == 0 {
			fresh[at] = c.state.LastID + state.ID(len(fresh)) + 1
		}
	}
	idOf := func(at address) state.ID {
		at = at.in(r.database)
		if seen, asked := r.asked[at]; asked && seen == nil {
			return 0
		}
		return cmp.Or(c.ids[at], fresh[at])
	}

	for _, at := range inOrderOfCreation {
		seen := r.asked[at]
		if seen == nil {
			if id := c.ids[at]; id != 0 {
				d.Gone = append(d.Gone, id)
			}
			continue
		}
		o, err := r.object(at, idOf)
		if err != nil {
			return nil, err
		}
		if r.setNumber(o, at, seen.Position) {
			d.positions[o.ID] = seen.Position
		}
		if !same(o, c.state.Objects[o.ID]) {
			d.Put = append(d.Put, o)
			d.addresses[o.ID] = at
		}
	}
	return d, c.state.Complete(&d.Change, c.missing)
}

// object puts IDs in place of a sighting's addresses and OIDs.
func (r *reading) object(at address, idOf func(address) state.ID) (*state.Object, error) {
	seen := r.asked[at]
	o := &state.Object{ID: idOf(at), Recipe: seen.Recipe}
	if at.Database != 0 {
		o.Database = idOf(databaseAt(at.Database))
	}
	ids := func(addresses []*address) (ids []state.ID) {
		for _, other := range addresses {
			if other != nil && idOf(*other) != 0 && idOf(*other) != o.ID {
				ids = append(ids, idOf(*other))
			}
		}
		slices.Sort(ids)
		return slices.Compact(ids)
	}
	o.Needs = ids(seen.Needs)
	o.Guards = ids(seen.Guards)
	o.Rights = state.Translate(seen.Rights, func(oid uint32) state.ID { return idOf(roleAt(oid)) })
	if slices.ContainsFunc(seen.Rights.Roles(), func(oid uint32) bool { return idOf(roleAt(oid)) == 0 }) {
		return nil, sqlerr.Concurrent() // a role has been dropped
	}
	if o.Kind == state.Table && !r.IsTable(at.OID) {
		return nil, sqlerr.New(sqlerr.InternalError, "", "%s has no storage", o.Label)
	}
	return o, nil
}

// setNumber gives an object its number, if it has one, and reports whether that is a sequence's
// new one. A sequence gets a new number with each new file, so that a mark is of one file only:
// a restart, unlike nextval, is undone with its transaction.
func (r *reading) setNumber(o *state.Object, at address, now position) (started bool) {
	if o.Kind == "" {
		return false
	}
	if known := r.relation(at.OID); known != nil {
		o.Number = known.number
		o.Paper = known.paper
		o.Layouts = known.layouts
	}
	if o.Kind != state.Sequence {
		return false
	}
	old := r.catalog.state.Objects[o.ID]
	if old != nil && r.catalog.marks.file(at.location()) == now.File {
		o.Mark = old.Mark
		return false
	}
	if old != nil || o.Number == 0 {
		o.Number = newNumber()
	}
	o.Mark = &now.Mark
	return true
}

// same compares objects as they are stored, where an empty list is none.
func same(a, b *state.Object) bool {
	x, _ := json.Marshal(a) // they hold only strings and integers
	y, _ := json.Marshal(b)
	return slices.Equal(x, y)
}
