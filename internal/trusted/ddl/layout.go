package ddl

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgproto3"
	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/allow"
	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/shadow"
	"blindrank/internal/trusted/sidecar"
	"blindrank/internal/trusted/txn"
)

// Where PostgreSQL adds or drops a column without rewriting its rows, so does the proxy. The
// table gets a new layout, and each stored row says which one it was written in.

// onlyLaysOut reports whether an ALTER TABLE needs no rows, as its outcome is the same for all.
func (c *change) onlyLaysOut(ctx context.Context) (bool, error) {
	for _, node := range c.Tree.GetAlterTableStmt().GetCmds() {
		switch command := node.GetAlterTableCmd(); {
		case command.Subtype == pg.AlterTableType_AT_AddColumn:
			column := command.Def.GetColumnDef()
			if !c.hasPlainConstraints(column) {
				return false, nil
			}
			// A domain has checks, and a serial is no type.
			plain, err := sidecar.JSON[bool](ctx, c.tx.Conn, `SELECT pg_catalog.to_json(typtype OPERATOR(pg_catalog.<>) 'd')
				FROM pg_catalog.pg_type WHERE oid OPERATOR(pg_catalog.=) pg_catalog.to_regtype($1)`, pgx.Identifier(query.Names(column.TypeName.Names)).Sanitize())
			if err != nil || !plain {
				return false, err
			}
		case command.Subtype != pg.AlterTableType_AT_DropColumn && allow.NeedsRows(command.Subtype):
			return false, nil
		}
	}
	return true, nil
}

// hasPlainConstraints reports whether a new column has one value in all rows, that nothing
// but NOT NULL could refuse.
func (c *change) hasPlainConstraints(column *pg.ColumnDef) bool {
	var hasDefault, refers, volatile bool
	for _, node := range column.Constraints {
		switch constraint := node.GetConstraint(); constraint.Contype {
		case pg.ConstrType_CONSTR_NULL, pg.ConstrType_CONSTR_NOTNULL,
			pg.ConstrType_CONSTR_ATTR_DEFERRABLE, pg.ConstrType_CONSTR_ATTR_DEFERRED:
		case pg.ConstrType_CONSTR_FOREIGN:
			refers = true
		case pg.ConstrType_CONSTR_DEFAULT:
			hasDefault = true
			query.Walk(constraint.RawExpr, func(m proto.Message) bool {
				if call, ok := m.(*pg.FuncCall); ok && c.tx.Inspection.Functions[query.FunctionName(call)].Volatile {
					volatile = true
				}
				return true
			})
		default:
			return false
		}
	}
	return !volatile && (!refers || !hasDefault)
}

func numbersOf(t *schema.Table) (numbers []int) {
	for _, column := range t.Columns {
		numbers = append(numbers, column.Number)
	}
	return numbers
}

// layOut gives a table that has rows a new layout. now is its shadow's file.
func (c *change) layOut(ctx context.Context, before, t *schema.Table, now file) error {
	layouts := &schema.Layouts{Former: [][]int{numbersOf(before)}, Added: map[int]schema.Added{}}
	if earlier := before.Layouts; earlier != nil {
		layouts.Former = slices.Concat(earlier.Former, layouts.Former)
		for number, added := range earlier.Added {
			if t.Index(number) >= 0 {
				layouts.Added[number] = added
			}
		}
	}
	var added []int
	for _, column := range t.Columns {
		if before.Index(column.Number) >= 0 {
			continue
		}
		value := now.missing(column.Number)
		if err := c.checkMissing(ctx, t, column, value); err != nil {
			return err
		}
		var salt [8]byte
		rand.Read(salt[:])
		layouts.Added[column.Number] = schema.Added{Value: value, Salt: int(binary.BigEndian.Uint64(salt[:]) >> (64 - schema.SaltBits))}
		added = append(added, column.Number)
	}
	if err := c.tx.Catalog.Relayout(t, layouts); err != nil || added == nil {
		return err
	}
	if err := c.tx.ShareTypes(ctx, t); err != nil {
		return err
	}
	extended := *t
	extended.Layouts = layouts
	return c.tx.Extend(ctx, &extended, added)
}

// checkMissing refuses a value that a new column cannot have in the stored rows.
func (c *change) checkMissing(ctx context.Context, t *schema.Table, column schema.Column, value []byte) error {
	const notNullViolation = "23502"
	if value == nil && column.NotNull {
		e := sqlerr.New(notNullViolation, "", `column "%s" of relation "%s" contains null values`, column.Name, t.Name)
		e.SchemaName, e.TableName, e.ColumnName = t.Schema, t.Name, column.Name
		return e
	}
	if value == nil || !t.Fragile {
		return nil
	}
	param := query.Param{Type: column.Type, Binary: true, Value: value}
	if _, _, err := c.tx.Conn.Rows(ctx, "SELECT $1 IS NULL", []query.Param{param}, pgproto3.TextFormat); err != nil {
		return shadow.Unloadable(t, err)
	}
	return nil
}

// Flatten stores a table afresh if its rows may still have the values of a dropped column, and
// the role owns it. It is for VACUUM FULL, and needs a transaction.
func Flatten(ctx context.Context, tx *txn.Tx, oid uint32) error {
	t, err := tx.LockTable(ctx, oid, sidecar.AccessShare)
	if err != nil || t == nil || t.Layouts == nil {
		return err
	}
	if !slices.ContainsFunc(slices.Concat(t.Layouts.Former...), func(number int) bool { return t.Index(number) < 0 }) {
		return nil
	}
	owns, err := sidecar.JSON[bool](ctx, tx.Conn, `SELECT pg_catalog.to_json(pg_catalog.pg_has_role($1::pg_catalog.oid, 'USAGE'))`, fmt.Sprint(t.Owner))
	if err != nil || !owns {
		return err
	}
	tx.Compactor.Yield()
	tx.Defined = true
	tx.PrepareLocks()
	if err := tx.BeginStorage(ctx); err != nil {
		return err
	}
	c := &change{tx: tx}
	f, err := c.fill(ctx, oid, sidecar.AccessExclusive)
	if err != nil {
		return err
	}
	now, err := c.fileOf(ctx, oid)
	if err != nil {
		return err
	}
	if err := c.rewrite(ctx, f, now); err != nil {
		return err
	}
	return shadow.Empty(ctx, tx, oid)
}
