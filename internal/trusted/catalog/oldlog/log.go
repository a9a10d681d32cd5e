// Package oldlog opens the catalog of storage formats 1 and 2, a log of DDL statements, and
// replays it once so that its result can be stored as state.
//
// A statement's text is not all that it meant: it also depended on settings, on sequences, on
// which earlier statements had committed, and on PostgreSQL's version. So one that fails is
// tried again in the ways that make up for those, and is otherwise reported and passed over.
package oldlog

import (
	"regexp"

	"blindrank/internal/platform/codec"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/catalog/state"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/seal"
)

// A Log has the statements in the order in which they ran, which may not be that of their commits.
type Log []Entry

// An Entry is one statement, with some of what its meaning depends on.
type Entry struct {
	Database, SessionUser string
	Settings              [][2]string // name and value
	SQL                   string      // or none, to drop the Dropped tables
	Created               []Creation
	Dropped               []uint64
}

// A Creation gives a new relation its number.
type Creation struct {
	Name    string // quoted and qualified
	Number  uint64
	Relkind byte
	Index   schema.PaperIndex // less its number
}

var kinds = map[byte]state.Kind{'r': state.Table, 'S': state.Sequence, 'i': state.Index}

// Kind returns the relation's kind.
func (c *Creation) Kind() state.Kind { return kinds[c.Relkind] }

// Code implements codec.Message.
func (e *Entry) Code(c *codec.Codec) {
	c.String(&e.Database)
	c.String(&e.SessionUser)
	codec.List(c, &e.Settings, func(setting *[2]string, c *codec.Codec) {
		c.String(&setting[0])
		c.String(&setting[1])
	})
	c.String(&e.SQL)
	codec.List(c, &e.Created, func(created *Creation, c *codec.Codec) {
		c.String(&created.Name)
		c.Uint64(&created.Number)
		codec.Byte(c, &created.Relkind)
		c.String(&created.Index.Method)
		c.String(&created.Index.EHL)
		c.Int(&created.Index.KeyBits)
	})
	codec.List(c, &e.Dropped, func(number *uint64, c *codec.Codec) { c.Uint64(number) })
}

// Open fails with seal.ErrAltered unless every record is an entry of a log, under these keys.
func Open(keys *seal.Keys, records []enginewire.Record) (Log, error) {
	l := make(Log, len(records))
	seen := map[token.ID]bool{} // a log has no chain, so only a repeat can be noticed
	for i, record := range records {
		if err := keys.Open(seal.CatalogEntry, record.ID, record.Data, &l[i]); err != nil {
			return nil, err
		}
		if seen[record.ID] {
			return nil, state.ErrBrokenChain
		}
		seen[record.ID] = true
	}
	return l, nil
}

// Numbers returns the number of every relation of a kind that there has ever been.
func (l Log) Numbers(kind state.Kind) (numbers []uint64) {
	for _, e := range l {
		for _, c := range e.Created {
			if c.Kind() == kind {
				numbers = append(numbers, c.Number)
			}
		}
	}
	return numbers
}

var keyFilePassword = regexp.MustCompile(`^DO \$do\$ BEGIN ALTER ROLE \w+ LOGIN PASSWORD '([^']*)'`)

// Verifiers returns those of the key files' passwords that the first role has been given.
func (l Log) Verifiers() (verifiers []string) {
	for _, e := range l {
		if match := keyFilePassword.FindStringSubmatch(e.SQL); match != nil {
			verifiers = append(verifiers, match[1])
		}
	}
	return verifiers
}
