// Package state is the catalog as storage holds it: a set of objects, each with the SQL
// that recreates it, sealed as a snapshot and a chain of changes.
//
//	snapshot ◄── change ◄── change ◄── …     each names the hash of the one before
//
// It knows neither the sidecar nor the engine. Nothing in it is safe for concurrent use.
package state

import (
	"cmp"
	"slices"

	"blindrank/internal/platform/codec"
	"blindrank/internal/trusted/schema"
)

// An ID names an object for life. IDs rise in the order of creation, and none is used twice.
type ID uint64

// A Kind is a kind of object that has something in storage, under a random number.
type Kind string

// The kinds.
const (
	Table    Kind = "table"
	Sequence Kind = "sequence"
	Index    Kind = "index" // which has a number only if it is one of the paper's, or a computed key
)

// Classes that the proxy treats apart.
const (
	RoleClass     = "pg_authid"
	DatabaseClass = "pg_database"
	RoutineClass  = "pg_proc"
	// StatementClass is that of a statement in an old log that could not be applied.
	StatementClass = "statement"
)

// phases is the order of restoring. Within a phase objects come in the order of their
// creation, as far as their needs allow: PostgreSQL tries indexes, and fires foreign keys, in that order.
var phases = []string{
	"roles", "databases", "memberships",
	"public", "shapes", "defaults", "indexes", "constraints", "rules",
	"domain checks", // after all that has a constant which they might be run on
	"privileges",    // default ones must not reach what is restored
	"settings",      // nor a database's settings the sessions that restore it
}

// A Recipe recreates one object. The SQL of package sidecar/recipes writes it.
type Recipe struct {
	Class string // mostly the name of the object's catalog
	Kind  Kind   `json:",omitempty"`
	Phase string
	Label string // what reports call it
	// Names has those by which other recipes may mention it: its schema's, its own, and
	// its columns' or its labels.
	Names    []string  `json:",omitempty"`
	Path     []string  `json:",omitempty"` // schemas that Create needs in the search_path
	Create   []string  `json:",omitempty"` // statements; none if the object is built in
	Locate   string    // a query for its OID
	Comments []Comment `json:",omitempty"`
}

// A Comment is on one of an object's columns, or with number 0 on the object.
type Comment struct {
	Column int
	Text   string
}

// An Object is anything that a definition made, or changed.
type Object struct {
	ID       ID
	Database ID `json:",omitempty"` // 0 if all databases share it
	Recipe
	Rights *Rights[ID] `json:",omitempty"`
	Needs  []ID        `json:",omitempty"` // what must be restored first
	Guards []ID        `json:",omitempty"` // tables and domains that must not be written without it

	Number  uint64             `json:",omitempty"`
	Mark    *Mark              `json:",omitempty"` // where a sequence stood when it got its number
	Paper   *schema.PaperIndex `json:",omitempty"`
	Layouts *schema.Layouts    `json:",omitempty"`
	Fault   *Fault             `json:",omitempty"` // why a statement could not be applied
}

// A Fault is PostgreSQL's reason to refuse something. Its message may quote names and values.
type Fault struct{ Code, Message string }

// A Mark is how far a sequence has got.
type Mark struct {
	Last   int64
	Called bool
}

// Code implements codec.Message.
func (m *Mark) Code(c *codec.Codec) {
	c.Int64(&m.Last)
	c.Bool(&m.Called)
}

// A Role is the ID of a role in the state, or its OID in the sidecar. Recipes hold no role's
// name, as a rename would have to reach them in every database.
type Role interface{ ID | uint32 }

// Rights is an object's owner and privileges.
type Rights[R Role] struct {
	Owner R         `json:",omitempty"`
	Lists []List[R] `json:",omitempty"`
}

// A List has the privileges on one of an object's columns, or with number 0 on the object.
type List[R Role] struct {
	Column int
	Grants []Grant[R] `json:",omitempty"`
}

// A Grant is an item of a List. Grantee 0 is PUBLIC.
type Grant[R Role] struct {
	Grantee, Grantor R
	Privileges       string // as an aclitem spells them
}

// Roles lists the roles that r mentions.
func (r *Rights[R]) Roles() (roles []R) {
	Translate(r, func(role R) R {
		roles = append(roles, role)
		return role
	})
	return roles
}

// Translate returns a copy of r with each role replaced.
func Translate[From, To Role](r *Rights[From], translate func(From) To) *Rights[To] {
	if r == nil {
		return nil
	}
	role := func(from From) To {
		if from == 0 {
			return 0
		}
		return translate(from)
	}
	out := &Rights[To]{Owner: role(r.Owner)}
	for _, list := range r.Lists {
		translated := List[To]{Column: list.Column}
		for _, g := range list.Grants {
			translated.Grants = append(translated.Grants, Grant[To]{role(g.Grantee), role(g.Grantor), g.Privileges})
		}
		out.Lists = append(out.Lists, translated)
	}
	return out
}

// Requires lists all that must exist before an object can: its needs, its roles and its database.
func (o *Object) Requires() []ID {
	required := slices.Concat(o.Needs, o.Rights.Roles())
	if o.Database != 0 {
		required = append(required, o.Database)
	}
	return required
}

// InOrder returns the objects in an order in which they can be restored. Each database's are together.
func (s *State) InOrder() []*Object {
	type place struct {
		stage, phase int
		*Object
	}
	places := make([]place, 0, len(s.Objects))
	for _, o := range s.Objects {
		phase := slices.Index(phases, o.Phase)
		stage := 0
		if o.Database != 0 {
			stage = 1
		} else if phase > slices.Index(phases, "public") {
			stage = 2
		}
		places = append(places, place{stage, phase, o})
	}
	slices.SortFunc(places, func(a, b place) int {
		return cmp.Or(cmp.Compare(a.stage, b.stage), cmp.Compare(a.Database, b.Database), cmp.Compare(a.phase, b.phase), cmp.Compare(a.ID, b.ID))
	})

	var ordered []*Object
	seen := map[ID]bool{}
	var visit func(*Object)
	visit = func(o *Object) {
		if o == nil || seen[o.ID] {
			return
		}
		seen[o.ID] = true
		for _, id := range o.Needs {
			visit(s.Objects[id])
		}
		ordered = append(ordered, o)
	}
	for _, p := range places {
		visit(p.Object)
	}
	return ordered
}
