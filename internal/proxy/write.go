package proxy

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgproto3"
	"github.com/jackc/pgx/v5/pgtype"

	"blindrank/internal/query"
	"blindrank/internal/schema"
	"blindrank/internal/sidecar"
	"blindrank/internal/sqlerr"
	"blindrank/internal/vault"
)

// writeTarget returns the encrypted table that the statement adds rows to, if
// any, and refuses every other kind of write to one.
func (j *job) writeTarget() (target *schema.Table, err error) {
	insert, writes := j.bound.Tree.GetInsertStmt(), 0
	for i, relation := range j.bound.Relations {
		if !relation.Written {
			continue
		}
		writes++
		if t := j.bound.Tables[i]; t != nil {
			if target = t; relation.Node != insert.GetRelation() && relation.Node != j.bound.Tree.GetCopyStmt().GetRelation() {
				return nil, sqlerr.Unsupported(seeManual, "encrypted table %q can be written only by a top-level INSERT or COPY", t.Name)
			}
		}
	}
	j.tx.sequences = j.tx.sequences || writes > 0
	switch {
	case target == nil:
	case writes > 1:
		err = sqlerr.Unsupported("Use one statement for each table.", "a statement that writes an encrypted table cannot write another table")
	case insert.GetOnConflictClause() != nil:
		err = sqlerr.Unsupported("Insert without it, and handle SQLSTATE 23505.", "ON CONFLICT is not supported on encrypted tables")
	case j.inspection.Isolation == "serializable":
		err = sqlerr.Unsupported("Use REPEATABLE READ or READ COMMITTED.", "SERIALIZABLE transactions cannot write encrypted tables")
	}
	return target, err
}

// write runs an INSERT or COPY on the table's shadow, where the sidecar parses,
// defaults and checks the rows. It then moves them to storage.
func (j *job) write(ctx context.Context, t *schema.Table, spliced *spliced) (string, error) {
	savepoint := j.newName()
	if err := j.conn.Exec(ctx, "SAVEPOINT "+savepoint); err != nil {
		return "", err
	}
	tag, err := j.run(ctx, j.portal, spliced.sql, spliced.params)
	if err == nil {
		err = j.checkDialect() // the statement may have called set_config
	}
	if err != nil {
		return "", err
	}
	writer := j.vault.Writer(t)
	err = j.conn.Exchange(ctx, func(m pgproto3.BackendMessage) error {
		if row, ok := m.(*pgproto3.DataRow); ok {
			return writer.Add(ctx, row.Values)
		}
		return nil
	}, append(sidecar.Bind("", "TABLE "+t.SQL(), nil, []int16{pgproto3.BinaryFormat}), &pgproto3.Execute{})...)

	// The shadow is emptied before the last run waits in storage for another
	// transaction, which might next wait for these rows.
	if undone := j.conn.Exec(ctx, "ROLLBACK TO "+savepoint+"; RELEASE "+savepoint); err == nil {
		err = undone
	}
	if err == nil {
		err = writer.Flush(ctx)
	}
	if duplicate, ok := errors.AsType[*vault.DuplicateError](err); ok {
		err = j.describeDuplicate(ctx, t, duplicate)
	}
	return tag, err
}

// describeDuplicate words a unique violation as PostgreSQL does.
func (j *job) describeDuplicate(ctx context.Context, t *schema.Table, duplicate *vault.DuplicateError) error {
	var params []query.Param
	var selected []string
	for _, number := range duplicate.Key.Columns {
		i := t.Index(number)
		params = append(params, query.Param{Type: pgtype.TextOID, Value: []byte(t.Columns[i].Name)},
			query.Param{Type: t.Columns[i].Type, Binary: true, Value: duplicate.Row[i]})
		selected = append(selected, fmt.Sprintf("pg_catalog.quote_ident($%d), $%d", len(params)-1, len(params)))
	}
	_, rows, err := j.conn.Rows(ctx, "SELECT "+strings.Join(selected, ", "), params, pgproto3.TextFormat)
	if err != nil {
		return err
	}
	var names, values []string
	for pair := range slices.Chunk(rows[0], 2) {
		if pair[1] == nil {
			pair[1] = []byte("null")
		}
		names, values = append(names, string(pair[0])), append(values, string(pair[1]))
	}
	e := sqlerr.New(sqlerr.UniqueViolation, "", `duplicate key value violates unique constraint "%s"`, duplicate.Key.Name)
	e.Detail = fmt.Sprintf("Key (%s)=(%s) already exists.", strings.Join(names, ", "), strings.Join(values, ", "))
	e.SchemaName, e.TableName, e.ConstraintName = t.Schema, t.Name, duplicate.Key.Name
	return e
}
