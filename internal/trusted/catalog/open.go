package catalog

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"
	"slices"

	"blindrank/internal/keys/password"
	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/catalog/oldlog"
	"blindrank/internal/trusted/catalog/state"
	"blindrank/internal/trusted/engineclient"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/seal"
	"blindrank/internal/trusted/sidecar"
	"blindrank/internal/trusted/vault"
)

// Stored is the catalog as storage has it, opened.
type Stored struct {
	// Marks is still sealed.
	Marks map[token.ID][]byte

	vault *vault.Vault
	state *state.State // nil if storage is new, or has a log
	log   oldlog.Log
}

// Read fails with seal.ErrAltered if the vault has the wrong key.
func Read(ctx context.Context, v *vault.Vault) (*Stored, error) {
	var sealed enginewire.Catalog
	if err := v.Do(ctx, engineclient.Call{Kind: enginewire.KindReadCatalog, Reply: &sealed}); err != nil {
		return nil, err
	}
	s := &Stored{Marks: map[token.ID][]byte{}, vault: v}
	for _, mark := range sealed.Marks {
		s.Marks[mark.ID] = mark.Data
	}
	// All the records must be of one kind, so no part of an old log can come back among state.
	var err error
	s.log, err = oldlog.Open(v.Keys, sealed.Entries)
	if errors.Is(err, seal.ErrAltered) {
		s.state, err = state.Open(v.Keys, sealed.Entries)
	}
	if err != nil {
		return nil, err
	}
	return s, nil
}

// Tables returns the number of every table that may have storage.
func (s *Stored) Tables() []uint64 {
	if s.state == nil {
		return s.log.Numbers(state.Table)
	}
	var numbers []uint64
	for _, o := range s.state.InOrder() {
		if o.Kind == state.Table {
			numbers = append(numbers, o.Number)
		}
	}
	return numbers
}

// mark returns a sequence's stored mark, or nil.
func (s *Stored) mark(number uint64) (*state.Mark, error) {
	id := s.vault.Keys.RelationID(number)
	if s.Marks[id] == nil {
		return nil, nil
	}
	mark := new(state.Mark)
	return mark, s.vault.Keys.Open(seal.SequenceMark, id, s.Marks[id], mark)
}

// Restore builds a sidecar for that many clients, in a new directory under parent. It converts an
// old log, and frees the retired numbers. Objects that cannot be restored are logged and left out.
func (s *Stored) Restore(ctx context.Context, parent string, clients int) (*Catalog, error) {
	if s.state == nil {
		return s.convert(ctx, parent, clients)
	}
	server, err := sidecar.StartEmpty(ctx, parent, clients, s.state.TextSearch)
	if err != nil {
		return nil, err
	}
	c := newCatalog(server, s.state)
	if err := s.fill(ctx, c); err != nil {
		server.Close()
		return nil, err
	}
	c.logTrouble(ctx)
	return c, nil
}

func (s *Stored) fill(ctx context.Context, c *Catalog) error {
	if err := s.restore(ctx, c); err != nil {
		return err
	}
	c.noteTrouble()
	c.countDatabases()
	if err := c.free(ctx, s.vault, s.state.Retired); err != nil {
		return err
	}
	return c.inDatabase(ctx, s.vault, "postgres", func(session *Session) error { return session.followVersion(ctx) })
}

// facts returns the state's facts, brought up to date with this PostgreSQL.
func (s *Session) facts(ctx context.Context) (state.Facts, error) {
	facts := s.catalog.state.Facts
	facts.TextSearch = maps.Clone(facts.TextSearch) // decoding adds to it
	err := s.conn.Run(ctx, `SELECT json_build_object('Version', current_setting('server_version_num')::integer / 10000,
		'TextSearch', blindrank_text_search())`, nil, &facts)
	return facts, err
}

// followVersion stores what a change of PostgreSQL's version calls for.
func (s *Session) followVersion(ctx context.Context) error {
	old := s.catalog.state.Facts
	facts, err := s.facts(ctx)
	if err != nil || facts.Version == old.Version && maps.Equal(facts.TextSearch, old.TextSearch) {
		return err
	}
	if old.Version < 16 && facts.Version >= 16 {
		if err := s.conn.Run(ctx, `SELECT NULL FROM blindrank_keep_administrators()`, nil, nil); err != nil {
			return err
		}
	}
	return s.storeShared(ctx, &facts)
}

func hashVerifier(verifier string) string { return fmt.Sprintf("%x", sha256.Sum256([]byte(verifier))) }

// SetPassword gives the first role the key file's password, unless it has had it. So the later
// of that and ALTER ROLE counts. It must be called before any session starts.
func (c *Catalog) SetPassword(ctx context.Context, v *vault.Vault, verifier string) error {
	if _, ok := password.Parse(verifier); !ok { // so it has no quote
		return errors.New("the key file has no password: run `blindrank rotate --only password`")
	}
	facts := c.state.Facts
	if slices.Contains(facts.Passwords, hashVerifier(verifier)) {
		return nil
	}
	facts.Passwords = append(slices.Clone(facts.Passwords), hashVerifier(verifier))
	return c.inDatabase(ctx, v, "postgres", func(s *Session) error {
		err := s.conn.Exec(ctx, "ALTER ROLE "+sidecar.Owner+" LOGIN PASSWORD '"+verifier+"'")
		if err != nil && !sqlerr.Is(err, sqlerr.UndefinedObject) { // it may have been dropped or renamed
			return err
		}
		if c.halted != nil {
			return c.absorb(ctx, s, nil)
		}
		return s.storeShared(ctx, &facts)
	})
}

// inDatabase calls do with a superuser's session.
func (c *Catalog) inDatabase(ctx context.Context, v *vault.Vault, name string, do func(*Session) error) error {
	conn, err := c.Sidecar.Admin(ctx, name)
	if err != nil {
		return err
	}
	defer conn.Close()
	s, err := c.Session(ctx, conn, v)
	if err != nil {
		return err
	}
	return do(s)
}

func everyDatabase(uint32) bool { return true }

// eachDatabase is inDatabase for each that is wanted, of those that clients can use.
func (c *Catalog) eachDatabase(ctx context.Context, v *vault.Vault, wanted func(oid uint32) bool, do func(*Session) error) error {
	var names map[uint32]string
	err := c.inDatabase(ctx, v, "postgres", func(s *Session) error {
		return s.conn.Run(ctx, `SELECT json_object_agg(oid, datname) FROM pg_database
			WHERE datallowconn AND datconnlimit <> -2 AND encoding = pg_char_to_encoding('UTF8') AND datname <> 'template1'`, nil, &names)
	})
	if err != nil {
		return err
	}
	for _, oid := range slices.Sorted(maps.Keys(names)) {
		if !wanted(oid) {
			continue
		}
		if err := c.inDatabase(ctx, v, names[oid], do); err != nil {
			return err
		}
	}
	return nil
}

// A Location is where a table's shadow is.
type Location struct {
	Database string
	OID      uint32
}

// Locate finds the committed tables whose numbers are wanted.
func (c *Catalog) Locate(ctx context.Context, wanted func(number uint64) bool) (tables []Location, err error) {
	conn, err := c.Sidecar.Admin(ctx, "postgres")
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	names, err := sidecar.JSON[map[uint32]string](ctx, conn, `SELECT pg_catalog.json_object_agg(oid, datname) FROM pg_catalog.pg_database`)
	if err != nil {
		return nil, err
	}
	c.mutex.Lock()
	defer c.mutex.Unlock()
	for at, r := range c.relations {
		if r.kind == state.Table && wanted(r.number) && names[at.database] != "" {
			tables = append(tables, Location{names[at.database], at.oid})
		}
	}
	return tables, nil
}

// AllTables returns the definitions of every database's tables. It fails if any is missing or incomplete.
func (c *Catalog) AllTables(ctx context.Context) (tables []*schema.Table, err error) {
	incomplete := c.halted != nil
	for id := range c.missing {
		o := c.state.Objects[id]
		incomplete = incomplete || o.Kind == state.Table || len(o.Guards) > 0
	}
	if incomplete {
		return nil, sqlerr.New(sqlerr.NotInPrerequisiteState, "Start the proxy, and log in to see which and why.",
			"a table's definition could not be restored whole")
	}
	err = c.eachDatabase(ctx, nil, everyDatabase, func(s *Session) error {
		oids, err := s.Tables(ctx)
		if err != nil {
			return err
		}
		for _, oid := range oids {
			t, err := s.OwnTable(ctx, oid)
			if err != nil {
				return err
			}
			tables = append(tables, t)
		}
		return nil
	})
	return tables, err
}

// Reseal replaces the catalog, and every mark, with the same under another vault's keys, at once.
// It is for a catalog that was restored from s, and that no session has used.
func (c *Catalog) Reseal(ctx context.Context, s *Stored, to *vault.Vault) error {
	var marks []enginewire.Record
	for id := range s.Marks {
		marks = append(marks, enginewire.Record{ID: id})
	}
	for _, o := range c.state.Objects {
		if o.Kind != state.Sequence {
			continue
		}
		mark, err := s.mark(o.Number)
		if err != nil {
			return err
		}
		if mark != nil {
			marks = append(marks, sealMark(to.Keys, o.Number, *mark))
		}
	}
	c.state.Apply(&state.Change{Freed: c.freed})
	return c.snapshot(ctx, to, marks)
}
