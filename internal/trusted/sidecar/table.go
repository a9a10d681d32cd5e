package sidecar

import (
	"context"
	"strconv"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/schema"
)

// Table reads a shadow's definition, and refuses one that cannot be encrypted.
func (c *Conn) Table(ctx context.Context, oid uint32) (*schema.Table, error) {
	found, err := JSON[struct {
		schema.Table
		Refusal string
	}](ctx, c, `SELECT pg_catalog.blindrank_describe($1)`, strconv.FormatUint(uint64(oid), 10))
	if err != nil {
		return nil, err
	}
	t := &found.Table
	if found.Refusal != "" {
		return nil, Refuse(t, found.Refusal)
	}
	for _, key := range t.UniqueKeys {
		for _, number := range key.Columns {
			if column := &t.Columns[t.Index(number)]; column.Canonical() == nil {
				return nil, sqlerr.Unsupported("Use a number, text, uuid, date, time or enum for the key.",
					"constraint %q cannot be enforced on encrypted column %q of type %s", key.Name, column.Name, column.TypeName)
			}
		}
	}
	return t, nil
}

// Refuse returns the error for a table that has something that cannot be honoured.
func Refuse(t *schema.Table, what string) error {
	return sqlerr.Unsupported("Leave it out. NOT NULL, CHECK, PRIMARY KEY, UNIQUE and foreign keys are enforced.",
		"encrypted table %q cannot have %s", t.Name, what)
}

// Exists reports whether a relation is there now, whatever the transaction's snapshot.
func (c *Conn) Exists(ctx context.Context, oid uint32) (bool, error) {
	return JSON[bool](ctx, c, `SELECT pg_catalog.to_json(pg_catalog.pg_table_is_visible($1) IS NOT NULL)`, strconv.FormatUint(uint64(oid), 10))
}

// A LockMode is one of PostgreSQL's table locks.
type LockMode string

// The modes that the proxy takes.
const (
	AccessShare       LockMode = "ACCESS SHARE"
	RowShare          LockMode = "ROW SHARE"
	RowExclusive      LockMode = "ROW EXCLUSIVE"
	ShareRowExclusive LockMode = "SHARE ROW EXCLUSIVE"
	AccessExclusive   LockMode = "ACCESS EXCLUSIVE"
)

// Lock locks a shadow, which stands for its table, until the transaction ends.
func (c *Conn) Lock(ctx context.Context, oid uint32, mode LockMode) error {
	return c.Exchange(ctx, nil, Call(`SELECT pg_catalog.blindrank_lock($1, $2)`, strconv.FormatUint(uint64(oid), 10), string(mode))...)
}
