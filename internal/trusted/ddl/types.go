package ddl

import (
	"context"
	"slices"

	"github.com/jackc/pgx/v5"
	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/rowlock"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/sidecar"
)

// Stored values spell out an enum's labels and a composite's fields, and have passed a
// domain's checks. So a change to a type concerns every table that holds one of its values.

// changedType returns the name of the type that the statement changes in such a way, or "".
// converts is set unless the values are only checked.
func (c *change) changedType() (name string, converts bool) {
	if enum := c.Tree.GetAlterEnumStmt(); enum.GetOldVal() != "" {
		return pgx.Identifier(query.Names(enum.TypeName)).Sanitize(), true
	}
	const addConstraint, setNotNull = "C", "O"
	if domain := c.Tree.GetAlterDomainStmt(); domain.GetSubtype() == addConstraint || domain.GetSubtype() == setNotNull {
		return pgx.Identifier(query.Names(domain.TypeName)).Sanitize(), false
	}
	// A table's or a view's rows are a composite type.
	if c.alters(pg.AlterTableType_AT_AddColumn, pg.AlterTableType_AT_DropColumn) || c.Tree.GetViewStmt().GetReplace() {
		return c.nameOfTarget(), true
	}
	return "", false
}

func (c *change) nameOfTarget() string {
	for i, relation := range c.tx.Inspection.Relations {
		if relation.OID != 0 && relation.OID == c.target() {
			return c.Relations[i].SQL()
		}
	}
	return ""
}

// fillHolders loads the tables that hold values of a type that the statement changes.
func (c *change) fillHolders(ctx context.Context) error {
	name, converts := c.changedType()
	if name == "" {
		return nil
	}
	oid, err := sidecar.JSON[uint32](ctx, c.tx.Conn, `SELECT pg_catalog.to_regtype($1)::pg_catalog.oid`, name)
	if err != nil || oid == 0 {
		return err
	}
	// A writer locks its table and then the type, so this goes in the same order. Once the
	// type is locked, the tables that were made and written meanwhile have committed too.
	if err := c.fillHoldersOf(ctx, oid, converts); err != nil {
		return err
	}
	if err := c.tx.Locks().Lock(ctx, rowlock.Type(oid), rowlock.Update); err != nil {
		return err
	}
	return c.fillHoldersOf(ctx, oid, converts)
}

func (c *change) fillHoldersOf(ctx context.Context, oid uint32, converts bool) error {
	holders, err := c.holders(ctx, oid)
	if err != nil {
		return err
	}
	for _, holder := range holders {
		if err := c.open(ctx, holder); err != nil {
			return err
		}
		f, err := c.fill(ctx, holder, sidecar.AccessExclusive)
		if err != nil {
			return err
		}
		f.retyped = converts
	}
	// A waiting check of a foreign key holds the old labels.
	return c.keys.CheckDeferred(ctx, func(key *schema.ForeignKey) bool {
		return c.Tree.GetAlterEnumStmt() != nil && slices.Contains(holders, key.Child)
	})
}

// holders lists the encrypted tables that may hold values of a type.
func (c *change) holders(ctx context.Context, oid uint32) ([]uint32, error) {
	all, err := ask[[]uint32](ctx, c, "blindrank_holders", oid)
	slices.Sort(all)
	return slices.DeleteFunc(slices.Compact(all), func(relation uint32) bool { return !c.tx.Catalog.IsTable(relation) }), err
}

// A field is one that has been dropped from a composite type.
type field struct {
	Type   uint32
	Number int
}

// cutFields lists the dropped fields, if the statement may drop more.
func (c *change) cutFields(ctx context.Context) ([]field, error) {
	if c.Tree.GetDropStmt().GetBehavior() != pg.DropBehavior_DROP_CASCADE {
		return nil, nil
	}
	return sidecar.JSON[[]field](ctx, c.tx.Conn, `SELECT pg_catalog.blindrank_cut_fields()`)
}

// checkFieldsKept refuses a CASCADE that has cut a field out of stored values.
func (c *change) checkFieldsKept(ctx context.Context, before []field) error {
	after, err := c.cutFields(ctx)
	if err != nil {
		return err
	}
	for _, cut := range after {
		if slices.Contains(before, cut) {
			continue
		}
		holders, err := c.holders(ctx, cut.Type)
		if err != nil {
			return err
		}
		if len(holders) > 0 {
			return sqlerr.Unsupported("Drop the columns of that composite type first, with ALTER TABLE.",
				"CASCADE cannot drop a field of a composite type that an encrypted table has")
		}
	}
	return nil
}
