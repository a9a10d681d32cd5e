package catalog

import (
	"context"
	"errors"
	"slices"

	"blindrank/internal/keys/password"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/engineclient"
	"blindrank/internal/trusted/seal"
	"blindrank/internal/trusted/sidecar"
	"blindrank/internal/trusted/vault"
)

// A Log is the sealed catalog, opened.
type Log struct {
	// Marks is still sealed.
	Marks map[token.ID][]byte

	vault   *vault.Vault
	entries []entry
}

// ReadLog fails with seal.ErrAltered if the vault has the wrong key.
func ReadLog(ctx context.Context, v *vault.Vault) (*Log, error) {
	var stored enginewire.Catalog
	if err := v.Do(ctx, engineclient.Call{Kind: enginewire.KindReadCatalog, Reply: &stored}); err != nil {
		return nil, err
	}
	l := &Log{Marks: map[token.ID][]byte{}, vault: v, entries: make([]entry, len(stored.Entries))}
	for _, record := range stored.Marks {
		l.Marks[record.ID] = record.Data
	}
	for i, record := range stored.Entries {
		if err := v.Keys.Open(seal.CatalogEntry, record.ID, record.Data, &l.entries[i]); err != nil {
			return nil, err
		}
	}
	return l, nil
}

func (e *entry) seal(keys *seal.Keys) *enginewire.Record {
	id := token.RandomID()
	return &enginewire.Record{ID: id, Data: keys.Seal(seal.CatalogEntry, id, e)}
}

func (e *entry) append(ctx context.Context, v *vault.Vault) error {
	return v.Do(ctx, engineclient.Call{Kind: enginewire.KindAppendCatalog, Request: e.seal(v.Keys)})
}

// SetPassword gives the first role the key file's password, unless the log shows
// that it has had it. So the later of that and ALTER ROLE counts.
func (l *Log) SetPassword(ctx context.Context, verifier string) error {
	if _, ok := password.Parse(verifier); !ok { // so it has no quote
		return errors.New("the key file has no password: run `blindrank rotate --only password`")
	}
	e := entry{
		Database: "postgres", circumstances: circumstances{SessionUser: sidecar.Superuser},
		SQL: "DO $do$ BEGIN ALTER ROLE " + sidecar.Owner + " LOGIN PASSWORD '" + verifier + "'; EXCEPTION WHEN undefined_object THEN NULL; END $do$",
	}
	if slices.ContainsFunc(l.entries, func(old entry) bool { return old.SQL == e.SQL }) {
		return nil
	}
	l.entries = append(l.entries, e)
	return l.vault.Atomically(ctx, func() error { return e.append(ctx, l.vault) })
}

// Tables returns the number of every table that there has ever been.
func (l *Log) Tables() []uint64 { return l.created(table) }

func (l *Log) created(k kind) (numbers []uint64) {
	for _, e := range l.entries {
		for _, c := range e.Created {
			if c.Kind == k {
				numbers = append(numbers, c.Number)
			}
		}
	}
	return numbers
}

// Reseal returns the catalog, with its sequences' marks, under other keys.
func (l *Log) Reseal(keys *seal.Keys) (*enginewire.Catalog, error) {
	c := new(enginewire.Catalog)
	for i := range l.entries {
		c.Entries = append(c.Entries, *l.entries[i].seal(keys))
	}
	for _, number := range l.created(sequence) {
		switch m, stored, err := l.mark(number); {
		case err != nil:
			return nil, err
		case stored:
			c.Marks = append(c.Marks, m.seal(keys, number))
		}
	}
	return c, nil
}

func (l *Log) mark(number uint64) (m mark, stored bool, err error) {
	id := l.vault.Keys.RelationID(number)
	if stored = l.Marks[id] != nil; stored {
		err = l.vault.Keys.Open(seal.SequenceMark, id, l.Marks[id], &m)
	}
	return m, stored, err
}

func (m *mark) seal(keys *seal.Keys, number uint64) enginewire.Record {
	id := keys.RelationID(number)
	return enginewire.Record{ID: id, Data: keys.Seal(seal.SequenceMark, id, m)}
}
