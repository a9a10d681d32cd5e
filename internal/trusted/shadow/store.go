package shadow

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgproto3"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/rowlock"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/txn"
	"blindrank/internal/trusted/vault"
)

// Store locks the rows that the statement changed, and changes them in storage. It
// fails with SQLSTATE 40001 if another transaction has changed one since it was read.
func (sh *Shadow) Store(ctx context.Context, tx *txn.Tx) error {
	t := sh.Table
	var removals []txn.RowLock
	var claims txn.Claims
	for i, row := range sh.Removed {
		removals = append(removals, txn.RowLock{Row: tx.Row(t, row), Strength: strength(t, row.Values, sh.Successors[i])})
		claims.Add(t, row.Values)
	}
	for _, row := range sh.Added {
		claims.Add(t, row)
	}
	locks := slices.Clone(removals)
	for _, row := range sh.Locked { // an upsert's WHERE has passed over them
		locks = append(locks, txn.RowLock{Row: tx.Row(t, row), Strength: rowlock.NoKeyUpdate})
	}

	if err := tx.LockRows(ctx, t, locks); err != nil {
		return err
	}
	if len(sh.Removed)+len(sh.Added) == 0 {
		return nil
	}
	if err := tx.Claim(ctx, t, claims); err != nil {
		return err
	}
	change := vault.Change{Removed: sh.Removed, Successors: sh.Successors, Inserted: sh.Added[:sh.Inserted]}
	if err := tx.Vault.Apply(ctx, t, change); err != nil {
		return DescribeDuplicate(ctx, tx, t, err)
	}
	for _, removal := range removals {
		tx.Locks().Remove(removal.Row, removal.Strength)
	}
	tx.Wrote(t, len(sh.Added), len(sh.Removed))
	return nil
}

// strength is that of the lock that PostgreSQL takes to replace a row, or to delete it.
func strength(t *schema.Table, old, successor schema.Row) rowlock.Strength {
	changes := func(key schema.UniqueKey) bool { return !t.Identical(key.Columns, old, successor) }
	if successor == nil || slices.ContainsFunc(t.UniqueKeys, changes) {
		return rowlock.Update
	}
	return rowlock.NoKeyUpdate
}

// DescribeDuplicate words a unique violation as PostgreSQL does. Other errors pass.
func DescribeDuplicate(ctx context.Context, tx *txn.Tx, t *schema.Table, err error) error {
	duplicate, ok := errors.AsType[*vault.DuplicateError](err)
	if !ok {
		return err
	}
	key, err := DescribeKey(ctx, tx, t, duplicate.Key.Columns, duplicate.Row, "pg_catalog.quote_ident")
	if err != nil {
		return err
	}
	e := sqlerr.New(sqlerr.UniqueViolation, "", `duplicate key value violates unique constraint "%s"`, duplicate.Key.Name)
	e.SchemaName, e.TableName, e.ConstraintName = t.Schema, t.Name, duplicate.Key.Name
	if key != hiddenKey {
		e.Detail = key + " already exists."
	}
	return errors.Join(e, duplicate)
}

const hiddenKey = "Key"

// DescribeKey returns "Key (a, b)=(1, 2)", with the SQL function quote applied to the
// names, or just "Key" to a role that may not read those columns.
func DescribeKey(ctx context.Context, tx *txn.Tx, t *schema.Table, columns []int, row schema.Row, quote string) (string, error) {
	var params []query.Param
	var selected, allowed []string
	for _, number := range columns {
		i := t.Index(number)
		params = append(params, query.Text(t.Columns[i].Name), query.Param{Type: t.Columns[i].BaseType, Binary: true, Value: row[i]})
		selected = append(selected, fmt.Sprintf("%s($%d), $%d", quote, len(params)-1, len(params)))
		allowed = append(allowed, fmt.Sprintf("pg_catalog.has_column_privilege(%d, %d::smallint, 'SELECT')", t.OID, number))
	}
	sql := "SELECT " + strings.Join(selected, ", ") + " WHERE " + strings.Join(allowed, " AND ")
	_, rows, err := tx.Conn.Rows(ctx, sql, params, pgproto3.TextFormat)
	if err != nil || len(rows) == 0 {
		return hiddenKey, err
	}
	var names, values []string
	for pair := range slices.Chunk(rows[0], 2) {
		names = append(names, string(pair[0]))
		if pair[1] == nil {
			values = append(values, "null")
		} else {
			values = append(values, string(pair[1]))
		}
	}
	return fmt.Sprintf("Key (%s)=(%s)", strings.Join(names, ", "), strings.Join(values, ", ")), nil
}
