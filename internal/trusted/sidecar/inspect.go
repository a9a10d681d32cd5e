package sidecar

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strconv"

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
func (c *Conn) Describe(ctx context.Context, sql string, paramTypes []uint32) (d query.Description, err error) {
	err = c.Exchange(ctx, describeInto(&d), &pgproto3.Parse{Query: sql, ParameterOIDs: paramTypes}, &pgproto3.Describe{ObjectType: 'S'})
	return d, err
}

// DescribePortal describes an open portal or cursor.
func (c *Conn) DescribePortal(ctx context.Context, name string) (d query.Description, err error) {
	err = c.Exchange(ctx, describeInto(&d), &pgproto3.Describe{ObjectType: 'P', Name: name})
	return d, err
}

// Bind returns the messages that make a portal of a statement.
func Bind(portal, sql string, params []query.Param, resultFormats []int16) []pgproto3.FrontendMessage {
	parse := &pgproto3.Parse{Query: sql}
	bind := &pgproto3.Bind{DestinationPortal: portal, ResultFormatCodes: resultFormats}
	for _, param := range params {
		format := int16(pgproto3.TextFormat)
		if param.Binary {
			format = pgproto3.BinaryFormat
		}
		parse.ParameterOIDs = append(parse.ParameterOIDs, param.Type)
		bind.ParameterFormatCodes = append(bind.ParameterFormatCodes, format)
		bind.Parameters = append(bind.Parameters, param.Value)
	}
	return []pgproto3.FrontendMessage{parse, bind}
}

// An Inspection is what decides how a statement runs, just before it does.
type Inspection struct {
	query.Description `json:"-"`

	setting.Values

	ReadOnly, MayMakeTables bool
	Role                    string
	Output                  string // all the settings that shape a value's text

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
}

// System reports whether the relation is part of PostgreSQL, or missing.
func (r Relation) System() bool { return r.OID < 16384 }

// Inspect binds a statement without running it, which checks its parameters and
// locks its tables for the transaction, and then resolves its names.
func (c *Conn) Inspect(ctx context.Context, s *query.Statement, params []query.Param) (*Inspection, error) {
	return c.inspect(ctx, s, append(Bind("", s.SQL, params, nil), &pgproto3.Describe{ObjectType: 'P'}))
}

// Resolve is Inspect without the binding.
func (c *Conn) Resolve(ctx context.Context, s *query.Statement) (*Inspection, error) {
	return c.inspect(ctx, s, nil)
}

func (c *Conn) inspect(ctx context.Context, s *query.Statement, first []pgproto3.FrontendMessage) (*Inspection, error) {
	names := []string{}
	for i := range s.Relations {
		names = append(names, s.Relations[i].SQL())
	}
	// Strings always marshal.
	relations, _ := json.Marshal(names)
	functions, _ := json.Marshal(append([]string{}, s.Functions...))

	found := new(Inspection)
	describe, decode := describeInto(&found.Description), decodeInto(found)
	return found, c.Exchange(ctx, func(m pgproto3.BackendMessage) error {
		if err := describe(m); err != nil {
			return err
		}
		return decode(m)
	}, append(first, Call(`SELECT pg_catalog.blindrank_inspect($1, $2)`, string(relations), string(functions))...)...)
}

// Readable reports whether the statement names a relation that the role may read whole.
func (i *Inspection) Readable(oid uint32) bool {
	return slices.ContainsFunc(i.Relations, func(r Relation) bool { return r.OID == oid && r.Readable })
}

// Rows runs a statement, and returns its result in one format.
func (c *Conn) Rows(ctx context.Context, sql string, params []query.Param, format int16) (d query.Description, rows []schema.Row, err error) {
	describe := describeInto(&d)
	err = c.Exchange(ctx, func(m pgproto3.BackendMessage) error {
		if row, ok := m.(*pgproto3.DataRow); ok {
			rows = append(rows, schema.Row(row.Values).Clone())
		}
		return describe(m)
	}, append(Bind("", sql, params, []int16{format}), &pgproto3.Describe{ObjectType: 'P'}, &pgproto3.Execute{})...)
	return d, rows, err
}

const maxKept = 64

// BindKept is Bind on the unnamed portal, for a statement that is likely to come
// again: the sidecar keeps it parsed and planned until ForgetKept.
func (c *Conn) BindKept(sql string, params []query.Param, resultFormats []int16) []pgproto3.FrontendMessage {
	messages := Bind("", sql, params, resultFormats)
	parse, bind := messages[0].(*pgproto3.Parse), messages[1].(*pgproto3.Bind)
	key := fmt.Sprint(parse.ParameterOIDs, sql)
	if name, kept := c.kept[key]; kept {
		bind.PreparedStatement = name
		return messages[1:]
	}
	if len(c.kept) == maxKept {
		c.ForgetKept()
	}
	parse.Name = "blindrank_" + strconv.Itoa(len(c.kept))
	c.kept[key], bind.PreparedStatement = parse.Name, parse.Name
	return messages
}

// ForgetKept drops the kept statements. It must follow an error, which may have
// kept one from being parsed, and anything that may deallocate or outdate them.
func (c *Conn) ForgetKept() {
	for _, name := range c.kept {
		c.Queue(&pgproto3.Close{ObjectType: 'S', Name: name})
	}
	clear(c.kept)
}
