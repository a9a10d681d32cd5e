package catalog

import (
	"context"
	"fmt"
	"slices"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/trusted/catalog/oldlog"
	"blindrank/internal/trusted/catalog/state"
	"blindrank/internal/trusted/sidecar"
)

var errUnconverted = sqlerr.New(sqlerr.NotInPrerequisiteState, "See the warnings at login. "+state.RepairHint,
	"no definition can change, as a statement of an earlier release that shaped a table could not be applied")

// convert replays the old log, which new storage has an empty one of, and replaces it with a
// snapshot. If that would lose a table or its columns, the log stays, to be tried at the next
// start, and no definition can change meanwhile.
func (s *Stored) convert(ctx context.Context, parent string, clients int) (*Catalog, error) {
	server, err := sidecar.Start(ctx, parent, clients)
	if err != nil {
		return nil, err
	}
	c := newCatalog(server, state.New())
	err = s.replay(ctx, c)
	rebuild := false
	if err == nil && c.halted == nil {
		rebuild, err = s.replaceLog(ctx, c, parent)
	}
	if err != nil {
		server.Close()
		return nil, err
	}
	if rebuild {
		server.Close()
		s.state = c.state
		return s.Restore(ctx, parent, clients)
	}
	c.logTrouble(ctx)
	return c, nil
}

// replay fills the sidecar, and the state in memory.
func (s *Stored) replay(ctx context.Context, c *Catalog) error {
	replayed, err := s.log.Replay(ctx, c.Sidecar)
	if err != nil {
		return withoutNames(ctx, err)
	}
	err = c.eachDatabase(ctx, nil, everyDatabase, func(session *Session) error {
		return s.absorbDatabase(ctx, session, replayed)
	})
	if err != nil {
		return withoutNames(ctx, err)
	}
	for _, verifier := range s.log.Verifiers() {
		c.state.Passwords = append(c.state.Passwords, hashVerifier(verifier))
	}
	c.noteFailures(replayed.Failures)
	c.noteTrouble()
	return nil
}

// replaceLog stores the state, and reports whether that needs a sidecar with other OIDs.
func (s *Stored) replaceLog(ctx context.Context, c *Catalog, parent string) (rebuild bool, err error) {
	rebuild, err = s.findTextSearch(ctx, c, parent)
	if err != nil {
		return false, withoutNames(ctx, err)
	}
	live := map[uint64]bool{}
	for _, o := range c.state.Objects {
		live[o.Number] = true
	}
	var deadMarks []enginewire.Record
	for _, number := range s.log.Numbers(state.Sequence) {
		if !live[number] {
			deadMarks = append(deadMarks, enginewire.Record{ID: s.vault.Keys.RelationID(number)})
		}
	}
	return rebuild, c.snapshot(ctx, s.vault, deadMarks)
}

// absorbDatabase puts all of a database's objects in the state, with the numbers that the log gave.
func (s *Stored) absorbDatabase(ctx context.Context, session *Session, replayed *oldlog.Outcome) error {
	c := session.catalog
	for number, r := range replayed.Relations {
		if r.Database != session.database {
			continue
		}
		numbered := &relation{kind: r.Kind(), number: number}
		if numbered.kind == state.Index {
			numbered.paper = &r.Index
			err := session.conn.Run(ctx, `SELECT NULL FROM blindrank_convert_paper_index(($1->>'OID')::oid, $1->'Index')`, r, nil)
			if err != nil {
				return err
			}
		}
		session.numbered = append(session.numbered, numbering{r.OID, numbered})
		if err := s.advance(ctx, session, r); err != nil {
			return err
		}
	}
	var everything []address
	if err := session.conn.Run(ctx, `SELECT blindrank_everything()`, nil, &everything); err != nil {
		return err
	}
	if err := c.absorb(ctx, session, everything); err != nil {
		return err
	}
	facts, err := session.facts(ctx)
	c.state.Facts = facts
	return err
}

// advance moves a relation to its mark, if it is a sequence that is still there.
func (s *Stored) advance(ctx context.Context, session *Session, r oldlog.Relation) error {
	if r.Kind() != state.Sequence {
		return nil
	}
	mark, err := s.mark(r.Number)
	if err != nil || mark == nil {
		return err
	}
	return session.conn.Run(ctx, `SELECT NULL FROM blindrank_set_mark(($1->>'OID')::oid, $1->'Mark')`, position{OID: r.OID, Mark: *mark}, nil)
}

// absorb brings the state in memory up to date with some objects, and with the shared ones.
// No other session may be open.
func (c *Catalog) absorb(ctx context.Context, s *Session, addresses []address) error {
	r := &reading{Session: s, asked: map[address]*sighting{}}
	shared, err := r.shared(ctx)
	if err != nil {
		return err
	}
	if err := r.read(ctx, append(addresses, shared...)); err != nil {
		return err
	}
	d, err := r.draft()
	if err != nil {
		return err
	}
	c.publish(d)
	c.adopt(d)
	c.state.Apply(&d.Change)
	return nil
}

// noteFailures keeps each statement that could not be applied as a missing object.
func (c *Catalog) noteFailures(failures []oldlog.Failure) {
	c.trouble.unreadable = map[location]string{}
	for _, f := range failures {
		o := &state.Object{ID: c.state.LastID + 1, Database: c.ids[databaseAt(f.Database)], Fault: &f.Fault}
		o.Recipe = state.Recipe{Class: state.StatementClass, Phase: "privileges", Label: fmt.Sprintf("statement %d (%s)", f.Position, f.Text)}
		for _, oid := range f.Names {
			if id := c.ids[location{f.Database, oid}.address()]; id != 0 && !slices.Contains(o.Needs, id) {
				o.Needs = append(o.Needs, id)
			}
		}
		if f.Constrains {
			o.Guards = o.Needs
		}
		c.state.Apply(&state.Change{Put: []*state.Object{o}})
		c.missing[o.ID] = f.Fault

		reshaped := location{f.Database, f.Reshapes}
		if c.relation(reshaped) != nil {
			c.trouble.unreadable[reshaped] = o.Label
		}
		if c.relation(reshaped) != nil || f.LosesTable {
			c.halted = errUnconverted
		}
	}
}
