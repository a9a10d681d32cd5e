package shadow

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5/pgproto3"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/sidecar"
	"blindrank/internal/trusted/txn"
	"blindrank/internal/trusted/vault"
)

// DescribeDuplicate words a unique violation as PostgreSQL does. Other errors pass.
func DescribeDuplicate(ctx context.Context, tx *txn.Tx, err error) error {
	duplicate, ok := errors.AsType[*vault.DuplicateError](err)
	if !ok {
		return err
	}
	t := duplicate.Table
	var name, key string
	if plain := duplicate.Key.Plain; plain != nil {
		name = plain.Name
		key, err = DescribeKey(ctx, tx, t, plain.Columns, duplicate.Row, "pg_catalog.quote_ident")
	} else {
		name = duplicate.Key.Computed.Name
		key, err = describeComputed(ctx, tx, t, duplicate.Key.Computed, duplicate.Row)
	}
	if err != nil {
		return err
	}
	e := sqlerr.New(sqlerr.UniqueViolation, "", `duplicate key value violates unique constraint "%s"`, name)
	e.SchemaName, e.TableName, e.ConstraintName = t.Schema, t.Name, name
	if key != hiddenKey {
		e.Detail = key + " already exists."
	}
	return e
}

const hiddenKey = "Key"

// mayRead returns SQL for whether the role may read a column, or given 0 the whole table.
func mayRead(t *schema.Table, number int) string {
	if number == 0 {
		return fmt.Sprintf("pg_catalog.has_table_privilege(%d, 'SELECT')", t.OID)
	}
	return fmt.Sprintf("pg_catalog.has_column_privilege(%d, %d::smallint, 'SELECT')", t.OID, number)
}

func wordKey(names, values schema.Row) string {
	var left, right []string
	for i, value := range values {
		if value == nil {
			value = []byte("null")
		}
		left = append(left, string(names[i]))
		right = append(right, string(value))
	}
	return fmt.Sprintf("Key (%s)=(%s)", strings.Join(left, ", "), strings.Join(right, ", "))
}

// DescribeKey returns "Key (a, b)=(1, 2)", with the SQL function quote applied to the
// names, or just "Key" to a role that may not read those columns.
func DescribeKey(ctx context.Context, tx *txn.Tx, t *schema.Table, columns []int, row schema.Row, quote string) (string, error) {
	var params []query.Param
	var names, values, allowed []string
	for _, number := range columns {
		i := t.Index(number)
		params = append(params, query.Text(t.Columns[i].Name), query.Param{Type: t.Columns[i].BaseType, Binary: true, Value: row[i]})
		names = append(names, fmt.Sprintf("%s($%d)", quote, len(params)-1))
		values = append(values, fmt.Sprintf("$%d", len(params)))
		allowed = append(allowed, mayRead(t, number))
	}
	sql := "SELECT " + strings.Join(append(names, values...), ", ") + " WHERE " + strings.Join(allowed, " AND ")
	_, rows, err := tx.Conn.Rows(ctx, sql, params, pgproto3.TextFormat)
	if err != nil || len(rows) == 0 {
		return hiddenKey, err
	}
	return wordKey(rows[0][:len(columns)], rows[0][len(columns):]), nil
}

// describeComputed is DescribeKey for a computed key.
func describeComputed(ctx context.Context, tx *txn.Tx, t *schema.Table, key *schema.ComputedKey, row schema.Row) (string, error) {
	var names, values, allowed []string
	for i, part := range key.Parts {
		names = append(names, fmt.Sprintf("pg_catalog.pg_get_indexdef(%d, %d, true)", key.OID, i+1))
		values = append(values, fmt.Sprintf("CASE WHEN num_nulls(%s) = 0 THEN concat(%[1]s) END", part.Value))
		allowed = append(allowed, mayRead(t, part.Number))
	}
	f, described := NewOwnerFunction(tx, t), hiddenKey
	sql := "SELECT " + f.Call("t.*") + ", " + strings.Join(names, ", ") + " FROM pg_catalog.unnest($1) AS t WHERE " + strings.Join(allowed, " AND ")
	err := Run(ctx, tx, nil, func() error {
		if err := tx.Conn.Run(ctx, f.defineOnRow(values)); err != nil {
			return err
		}
		return send(ctx, tx, t, []vault.Row{{Values: row}}, sidecar.Step{SQL: sql, Visit: func(found schema.Row) error {
			described = wordKey(found[1:], fields(found[0]))
			return nil
		}})
	})
	return described, err
}
