package sidecar

import (
	"context"
	"encoding/json"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/jackc/pgx/v5/pgproto3"

	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/setting"
)

// describeInto notes in d what a message says of a statement.
func describeInto(d *query.Description) Visitor {
	return func(m pgproto3.BackendMessage) error {
		switch m := m.(type) {
		case *pgproto3.ParameterDescription:
			d.ParamTypes = slices.Clone(m.ParameterOIDs)
		case *pgproto3.RowDescription:
			d.ReturnsRows, d.Fields = true, slices.Clone(m.Fields)
			for i := range d.Fields {
				d.Fields[i].Name = slices.Clone(d.Fields[i].Name)
			}
		}
		return nil
	}
}

// Describe checks a statement against the shadows without running it.
func (c *Conn) Describe(ctx context.Context, sql string, paramTypes []uint32) (query.Description, error) {
	return c.Prepare(ctx, "", sql, paramTypes)
}

// HasCursor reports whether a cursor or a portal of that name is open.
func (c *Conn) HasCursor(ctx context.Context, name string) (bool, error) {
	return JSON[bool](ctx, c, `SELECT pg_catalog.to_json(true) FROM pg_catalog.pg_cursors WHERE name = $1`, name)
}

// DescribePortal describes an open portal or cursor.
func (c *Conn) DescribePortal(ctx context.Context, name string) (d query.Description, err error) {
	err = c.Exchange(ctx, describeInto(&d), &pgproto3.Describe{ObjectType: 'P', Name: name})
	return d, err
}

// Bind returns the messages that make a portal of a statement.
func Bind(portal, sql string, params []query.Param, resultFormats []int16) []pgproto3.FrontendMessage {
	parse, bind := parseAndBind("", portal, sql, params, resultFormats)
	return []pgproto3.FrontendMessage{parse, bind}
}

func parseAndBind(name, portal, sql string, params []query.Param, resultFormats []int16) (*pgproto3.Parse, *pgproto3.Bind) {
	parse := &pgproto3.Parse{Name: name, Query: sql}
	bind := &pgproto3.Bind{PreparedStatement: name, DestinationPortal: portal, ResultFormatCodes: resultFormats}
	for _, param := range params {
		format := int16(pgproto3.TextFormat)
		if param.Binary {
			format = pgproto3.BinaryFormat
		}
		parse.ParameterOIDs = append(parse.ParameterOIDs, param.Type)
		bind.ParameterFormatCodes = append(bind.ParameterFormatCodes, format)
		bind.Parameters = append(bind.Parameters, param.Value)
	}
	return parse, bind
}

// An Inspection is what decides how a statement runs, just before it does.
type Inspection struct {
	query.Description `json:"-"`

	setting.Values

	ReadOnly, MayMakeTables bool
	Role                    string
	Output                  string // the role, and all the settings that shape a query's result
	// Settings has Values, ReadOnly, Role and Output in one text, to compare.
	Settings string

	Relations []Relation // one for each that the statement mentions
	Functions map[string]query.Traits
}

// A Relation is what a name stands for.
type Relation struct {
	OID       uint32 // 0 if there is none
	Temporary bool
	Readable  bool   // the role may read all of it
	Lockable  bool   // the role may lock its rows
	View      string // its query, if it is a user's view
	Facts     ViewFacts
}

// ViewFacts has what a view's query does not say, and what might make the session misread it.
type ViewFacts struct {
	RowType string // quoted and qualified
	Columns []string
	// Replaced is set if it has changed since the transaction's snapshot, which has the old query.
	Replaced bool

	Needed   []string // the schemas of the extensions whose comparisons it uses
	Unusable bool     // the role has no USAGE on one of those
	Avoided  []string // the schemas of the extensions whose values it compares as mere text

	Path       []string // the session's search_path, in full
	TypeHidden bool     // a user's type or table comes before PostgreSQL's own of that name
	ArrayNulls bool     // array_nulls is on
	XMLContent bool     // xmloption is content
}

// firstUserOID is past the OIDs of all that is built into PostgreSQL.
const firstUserOID = 16384

// System reports whether the relation is part of PostgreSQL, or missing.
func (r Relation) System() bool { return r.OID < firstUserOID }

// Inspect binds a statement without running it, which checks its parameters and
// locks its tables for the transaction, and then resolves its names.
func (c *Conn) Inspect(ctx context.Context, s *query.Statement, params []query.Param, reading query.Reading) (*Inspection, error) {
	return c.inspect(ctx, s, binding(s, params, reading))
}

// Reinspect is Inspect for a statement whose names are those of an earlier one. It returns nil
// if a setting has changed since. The caller must know that no definition has.
func (c *Conn) Reinspect(ctx context.Context, s *query.Statement, params []query.Param, reading query.Reading, earlier *Inspection) (*Inspection, error) {
	found := *earlier
	found.Description = query.Description{}
	describe, same := describeInto(&found.Description), false
	messages := append(binding(s, params, reading), c.bindKept(nil, `SELECT pg_catalog.blindrank_settings()`, nil, nil)...)
	err := c.Exchange(ctx, func(m pgproto3.BackendMessage) error {
		if row, ok := m.(*pgproto3.DataRow); ok {
			same = string(row.Values[0]) == earlier.Settings
		}
		return describe(m)
	}, append(messages, &pgproto3.Execute{})...)
	if err != nil || !same {
		return nil, err
	}
	return &found, nil
}

// binding returns the messages that check a statement, and describe it.
func binding(s *query.Statement, params []query.Param, reading query.Reading) []pgproto3.FrontendMessage {
	writes := s.Tree.GetInsertStmt() != nil || s.Tree.GetUpdateStmt() != nil || s.Tree.GetDeleteStmt() != nil
	if writes && len(params) == 0 && reading == "" { // binding it would only plan it
		return []pgproto3.FrontendMessage{&pgproto3.Parse{Query: s.SQL}, &pgproto3.Describe{ObjectType: 'S'}}
	}
	if s.Tree.GetCopyStmt().GetQuery() == nil {
		return append(BindAs(reading, "", s.SQL, params, nil), &pgproto3.Describe{ObjectType: 'P'})
	}
	// Binding a COPY would not read its query. The spaces keep an error's position.
	inner := s.Bracketed()
	before, _, _ := strings.Cut(s.SQL, inner)
	return Bind("", strings.Repeat(" ", utf8.RuneCountInString(before))+inner, params, nil)
}

// Resolve is Inspect without the binding.
func (c *Conn) Resolve(ctx context.Context, s *query.Statement) (*Inspection, error) {
	return c.inspect(ctx, s, nil)
}

func (c *Conn) inspect(ctx context.Context, s *query.Statement, first []pgproto3.FrontendMessage) (*Inspection, error) {
	found := new(Inspection)
	describe, decode := describeInto(&found.Description), decodeInto(found)
	call := Call(`SELECT pg_catalog.blindrank_inspect($1, $2)`, jsonList(relationNames(s)), jsonList(s.Functions))
	err := c.Exchange(ctx, func(m pgproto3.BackendMessage) error {
		if err := describe(m); err != nil {
			return err
		}
		return decode(m)
	}, append(first, call...)...)
	if err != nil {
		return nil, err
	}
	return found, json.Unmarshal([]byte(found.Settings), found)
}

// OIDs returns the relation that each of some quoted names stands for, or 0.
func (c *Conn) OIDs(ctx context.Context, names []string) ([]uint32, error) {
	return JSON[[]uint32](ctx, c, `SELECT pg_catalog.json_agg(pg_catalog.to_regclass(name)::pg_catalog.oid::bigint ORDER BY n)
		FROM pg_catalog.json_array_elements_text($1) WITH ORDINALITY AS r (name, n)`, jsonList(names))
}

func relationNames(s *query.Statement) (names []string) {
	for i := range s.Relations {
		names = append(names, s.Relations[i].SQL())
	}
	return names
}

func jsonList(items []string) string {
	encoded, _ := json.Marshal(append([]string{}, items...)) // strings always marshal
	return string(encoded)
}

// Readable reports whether the statement names a relation that the role may read whole.
func (i *Inspection) Readable(oid uint32) bool {
	return slices.ContainsFunc(i.Relations, func(r Relation) bool { return r.OID == oid && r.Readable })
}

// Rows runs a statement, and returns its result in one format.
func (c *Conn) Rows(ctx context.Context, sql string, params []query.Param, format int16) (query.Description, []schema.Row, error) {
	return c.RowsAs(ctx, "", sql, params, format)
}

// RowsAs is Rows for a statement whose literals are read as [BindAs] reads them.
func (c *Conn) RowsAs(ctx context.Context, reading query.Reading, sql string, params []query.Param, format int16) (d query.Description, rows []schema.Row, err error) {
	describe := describeInto(&d)
	err = c.Exchange(ctx, func(m pgproto3.BackendMessage) error {
		if row, ok := m.(*pgproto3.DataRow); ok {
			rows = append(rows, schema.Row(row.Values).Clone())
		}
		return describe(m)
	}, append(BindAs(reading, "", sql, params, []int16{format}), &pgproto3.Describe{ObjectType: 'P'}, &pgproto3.Execute{})...)
	return d, rows, err
}
