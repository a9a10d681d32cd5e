package sidecar

import (
	"context"
	"fmt"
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
			if err := checkComparable(key.Name, &t.Columns[t.Index(number)]); err != nil {
				return nil, err
			}
		}
	}
	for _, key := range t.ComputedKeys {
		for _, part := range key.Parts {
			if err := checkComparable(key.Name, &part.Column); err != nil {
				return nil, err
			}
		}
	}
	return t, nil
}

// checkComparable refuses a part of a unique key whose equal values could have different tags.
func checkComparable(key string, column *schema.Column) error {
	if column.Canonical() != nil {
		return nil
	}
	return sqlerr.Unsupported("Use a number, text, uuid, date, time or enum for the key, or an expression that gives one.",
		"constraint %q cannot be enforced on encrypted column %q of type %s", key, column.Name, column.TypeName)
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

// AwaitLock waits until a shadow could be locked, and leaves it as it was.
func (c *Conn) AwaitLock(ctx context.Context, oid uint32, mode LockMode) error {
	return c.Run(ctx, Step{SQL: "SAVEPOINT blindrank_lock", Keep: true}, lockStep(oid, mode),
		Step{SQL: "ROLLBACK TO blindrank_lock", Keep: true}, Step{SQL: "RELEASE blindrank_lock", Keep: true})
}

func lockStep(oid uint32, mode LockMode) Step {
	return Step{SQL: `SELECT pg_catalog.blindrank_lock($1, $2)`, Params: Untyped(fmt.Sprint(oid), string(mode)), Keep: true}
}

// Lock locks a shadow, which stands for its table, until the transaction ends.
func (c *Conn) Lock(ctx context.Context, oid uint32, mode LockMode) error {
	return c.Run(ctx, lockStep(oid, mode))
}
