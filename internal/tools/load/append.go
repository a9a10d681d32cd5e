package load

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
)

// An existing is a table to append to.
type existing struct {
	comment string
	columns []*target
}

// A target is one of its columns.
type target struct {
	Name      string
	TypeName  string
	BaseType  string // under any domains
	Textual   bool
	Generated bool
	Comment   string
}

const targetsQuery = `
	WITH RECURSIVE types (number, type) AS (
		SELECT attnum, atttypid FROM pg_catalog.pg_attribute WHERE attrelid = $1 AND attnum > 0 AND NOT attisdropped
		UNION ALL SELECT number, typbasetype FROM types JOIN pg_catalog.pg_type ON oid = type WHERE typtype = 'd')
	SELECT attname::text, pg_catalog.format_type(atttypid, atttypmod), typname::text, typcategory = 'S', attgenerated <> '',
		coalesce(pg_catalog.col_description(attrelid, attnum), '')
	FROM types JOIN pg_catalog.pg_type ON oid = type AND typtype <> 'd' JOIN pg_catalog.pg_attribute ON attrelid = $1 AND attnum = number
	ORDER BY attnum`

// describe asks the server about a table.
func describe(ctx context.Context, url string, name pgx.Identifier) (*existing, error) {
	conn, err := connect(ctx, url, "")
	if err != nil {
		return nil, err
	}
	defer func() { _ = conn.Close(ctx) }()
	var oid uint32
	table := new(existing)
	err = conn.QueryRow(ctx, `SELECT coalesce(oid, 0), coalesce(pg_catalog.obj_description(oid, 'pg_class'), '')
		FROM (SELECT pg_catalog.to_regclass($1)::oid) AS found (oid)`, name.Sanitize()).Scan(&oid, &table.comment)
	if err != nil {
		return nil, err
	}
	if oid == 0 {
		return nil, fmt.Errorf("there is no table %s to append to: name it with --table, or leave out --append", name.Sanitize())
	}
	rows, err := conn.Query(ctx, targetsQuery, oid)
	if err != nil {
		return nil, err
	}
	table.columns, err = pgx.CollectRows(rows, pgx.RowToAddrOfStructByPos[target])
	return table, err
}

// baseTypes has those whose values load reads. It sends any other's as text, for the server to read.
var baseTypes = map[string]Type{
	"bool": Boolean, "int2": Integer, "int4": Integer, "int8": Bigint, "numeric": Numeric, "float4": Numeric, "float8": Numeric, "money": Numeric,
	"date": Date, "timestamp": Timestamp, "timestamptz": Timestamptz, "time": Time,
}

// find returns the column with a header's very name, or with the name that load makes of that,
// or else the only one that differs from it just in case and punctuation.
func find(columns []*target, written, made string) *target {
	for _, name := range []string{written, made} {
		if i := slices.IndexFunc(columns, func(c *target) bool { return c.Name == name }); i >= 0 {
			return columns[i]
		}
	}
	alike := slices.DeleteFunc(slices.Clone(columns), func(c *target) bool { return plainName(c.Name) != plainName(made) })
	if len(alike) != 1 {
		return nil
	}
	return alike[0]
}

// has reports whether there is a table, with a column for a name in a header.
func (e *existing) has(name string) bool {
	return e != nil && find(e.columns, name, plainName(name)) != nil
}

// writable returns the columns that a file may fill.
func (e *existing) writable() []*target {
	return slices.DeleteFunc(slices.Clone(e.columns), func(c *target) bool { return c.Generated })
}

func listTargets(columns []*target) string {
	var names []string
	for _, c := range columns {
		names = append(names, c.Name)
	}
	return strings.Join(names, ", ")
}

// matchColumns gives the file's columns the names and types of the table's. One with no name
// may be left without, as it may turn out to be empty.
func (t *Table) matchColumns() error {
	writable, free := t.existing.writable(), slices.Clone(t.existing.columns)
	for _, c := range t.Columns {
		header := t.file.header.at(c.position)
		switch {
		case !t.file.NoHeader:
			c.target = find(free, header.text, c.Name)
		case c.position < len(writable):
			c.target = writable[c.position]
		}
		switch {
		case c.target != nil:
			free = slices.DeleteFunc(free, func(other *target) bool { return other == c.target })
		case header.text == "":
			continue
		case t.existing.has(header.text):
			return fmt.Errorf("%v names a column a second time: rename or remove one", header)
		default:
			return fmt.Errorf("%v is not a column of table %s, which has %s: rename it, add it with ALTER TABLE, or see --header and --no-header",
				header, t.Name.Sanitize(), listTargets(t.existing.columns))
		}
		kind := baseTypes[c.target.BaseType]
		if c.declared && c.Type != kind {
			return fmt.Errorf("--type %s=%v: the table's column is of type %s, and --append keeps it", c.Name, c.Type, c.target.TypeName)
		}
		c.Name, c.Type, c.declared = c.target.Name, kind, true
	}
	return nil
}

// checkMatches follows the survey, which has dropped the empty columns that have no name.
func (t *Table) checkMatches() error {
	for _, c := range t.Columns {
		if c.target == nil {
			return fmt.Errorf("the file's column %d has values, but is not one of table %s, which has %s",
				c.position+1, t.Name.Sanitize(), listTargets(t.existing.columns))
		}
	}
	absent := slices.DeleteFunc(t.existing.writable(), func(wanted *target) bool {
		return slices.ContainsFunc(t.Columns, func(c *Column) bool { return c.target == wanted })
	})
	switch {
	case len(absent) == 0:
	case t.file.NoHeader:
		return fmt.Errorf("the file has %d columns, and table %s has %s: give the file a header that names them",
			len(t.Columns), t.Name.Sanitize(), listTargets(t.existing.writable()))
	default:
		t.note("the file has no column for %s, so the new rows get the default there", listTargets(absent))
	}
	// The server works these out again.
	t.Columns = slices.DeleteFunc(t.Columns, func(c *Column) bool {
		if c.target.Generated {
			t.note("column %s is generated, so the file's values are left out", c.Name)
		}
		return c.target.Generated
	})
	if len(t.Columns) == 0 {
		return fmt.Errorf("the file has no column that table %s can take", t.Name.Sanitize())
	}
	return nil
}

// checkUnit refuses numbers that are in another unit than the column's first ones.
func (c *target) checkUnit(u units) error {
	unit, known := strings.CutPrefix(c.Comment, unitComment)
	at := u.first
	switch {
	case !known || u.unit == unit:
		return nil
	case u.unit == "" && (unit != percent || u.bare.line == 0):
		return nil
	case u.unit == "":
		at = u.bare
	}
	return fmt.Errorf("%v is not in %s, as column %s is: convert the file's values, or remove the column's comment to load them as they are", at, unit, c.Name)
}
