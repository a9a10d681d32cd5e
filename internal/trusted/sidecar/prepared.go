package sidecar

import (
	"context"
	"crypto/rand"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5/pgproto3"
	"github.com/jackc/pgx/v5/pgtype"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/schema"
)

// A client's prepared statements are the sidecar's too, under the same names, so
// that it checks, describes and lists them. It never runs them: they would read
// the empty shadows. The proxy's own statements and portals have names that no
// client would pick.

// OwnPrefix starts the names of the proxy's own statements and portals.
var OwnPrefix = "blindrank_" + strings.ToLower(rand.Text()[:10]) + "_"

// scratch names a statement that lasts for one exchange.
var scratch = OwnPrefix + "scratch"

// maxKept bounds the statements that a session keeps planned.
const maxKept = 128

func closeStatement(name string) *pgproto3.Close { return &pgproto3.Close{ObjectType: 'S', Name: name} }

// Prepare is Describe for a statement that the sidecar keeps under a name.
func (c *Conn) Prepare(ctx context.Context, name, sql string, paramTypes []uint32) (d query.Description, err error) {
	parse := &pgproto3.Parse{Name: name, Query: sql, ParameterOIDs: paramTypes}
	err = c.Exchange(ctx, describeInto(&d), parse, &pgproto3.Describe{ObjectType: 'S', Name: name})
	return d, err
}

// DescribePrepared describes a prepared statement. As in PostgreSQL, that is an
// error if the type of its result has changed.
func (c *Conn) DescribePrepared(ctx context.Context, name string) (d query.Description, err error) {
	err = c.Exchange(ctx, describeInto(&d), &pgproto3.Describe{ObjectType: 'S', Name: name})
	return d, err
}

// TryParse returns the SQLSTATE with which a statement fails to parse, or "". It needs
// a transaction block, which survives that failure.
func (c *Conn) TryParse(ctx context.Context, sql string, paramTypes []uint32) (state string, err error) {
	c.QueueSQL("SAVEPOINT blindrank_try")
	_, failure := c.Describe(ctx, sql, paramTypes)
	if sqlerr.Is(failure, sqlerr.QueryCanceled) {
		return "", failure
	}
	if failure != nil {
		state = sqlerr.From(failure).Code
	}
	return state, c.Exec(ctx, "ROLLBACK TO blindrank_try; RELEASE blindrank_try")
}

// Deallocate drops a prepared statement, if there is one, ahead of the next call.
func (c *Conn) Deallocate(name string) { c.Queue(closeStatement(name)) }

// Analysis says how a statement would be read if it were prepared now.
func (c *Conn) Analysis(ctx context.Context, s *query.Statement) (query.Analysis, error) {
	return JSON[query.Analysis](ctx, c, `SELECT pg_catalog.blindrank_analysis($1)`, jsonList(relationNames(s)))
}

// BindAs is Bind for a statement whose literals are read under other settings. It
// is still planned and run under the session's. It needs a transaction block.
func BindAs(reading query.Reading, portal, sql string, params []query.Param, resultFormats []int16) []pgproto3.FrontendMessage {
	if reading == "" {
		return Bind(portal, sql, params, resultFormats)
	}
	parse, bind := parseAndBind(scratch, portal, sql, params, resultFormats)
	return slices.Concat(
		Call("SAVEPOINT blindrank_reading"),
		Call(`SELECT FROM pg_catalog.json_each_text($1) WHERE pg_catalog.set_config(key, value, true) IS NULL`, string(reading)),
		[]pgproto3.FrontendMessage{closeStatement(scratch), parse},
		Call("ROLLBACK TO blindrank_reading"),
		Call("RELEASE blindrank_reading"),
		[]pgproto3.FrontendMessage{bind, closeStatement(scratch)})
}

// Arguments evaluates the list of an EXECUTE, which may have parameters of its own,
// as values of some types. The sidecar does it, by executing a statement that
// returns its arguments.
func (c *Conn) Arguments(ctx context.Context, list string, params []query.Param, types []uint32) ([]query.Param, error) {
	arguments := make([]query.Param, len(types))
	columns := make([]string, len(types))
	formats := make([]int16, len(types))
	for i, oid := range types {
		binary, err := c.hasBinary(ctx, oid)
		if err != nil {
			return nil, err
		}
		if binary { // text does not always read back as the same value
			formats[i] = pgproto3.BinaryFormat
		}
		arguments[i] = query.Param{Type: oid, Binary: binary}
		columns[i] = "$" + strconv.Itoa(i+1)
	}
	echo := &pgproto3.Parse{Name: scratch, Query: "SELECT " + strings.Join(columns, ", "), ParameterOIDs: types}
	parse, bind := parseAndBind("", "", "EXECUTE "+scratch+" ("+list+")", params, formats)
	defer c.Deallocate(scratch)
	err := c.Exchange(ctx, func(m pgproto3.BackendMessage) error {
		if row, ok := m.(*pgproto3.DataRow); ok {
			for i, value := range row.Values {
				arguments[i].Value = slices.Clone(value)
			}
		}
		return nil
	}, closeStatement(scratch), echo, parse, bind, &pgproto3.Execute{})
	return arguments, err
}

func (c *Conn) hasBinary(ctx context.Context, oid uint32) (bool, error) {
	if oid < firstUserOID {
		return oid != pgtype.ACLItemOID && oid != pgtype.ACLItemArrayOID, nil
	}
	return JSON[bool](ctx, c, `SELECT pg_catalog.to_json(pg_catalog.blindrank_has_binary($1))`, fmt.Sprint(oid))
}

// A LookUp is a statement that has no effects, and was planned from an earlier inspection.
type LookUp struct {
	SQL     string
	Params  []query.Param
	Formats []int16
	// Settings is the inspection's, or "" if they cannot have changed since.
	Settings string
	// Keep has the sidecar keep it parsed and planned, until ForgetKept.
	Keep bool
}

// A Verdict is what became of the settings that a look-up was planned under.
type Verdict int

// The verdicts.
const (
	Changed Verdict = iota // so the look-up has returned nothing
	Held                   // until it ran, but a domain's check may have changed them since
	Lasting                // until some statement that is not a look-up runs
)

// confirmSQL returns the settings, and whether any domain's check calls set_config,
// which is function 2078.
const confirmSQL = `SELECT pg_catalog.blindrank_settings(), EXISTS (
	SELECT FROM pg_catalog.pg_constraint WHERE contypid >= 16384 AND pg_catalog.strpos(conbin, ':funcid 2078 ') > 0)`

// RunLookUp confirms the session's settings and runs a look-up, in one round trip.
func (c *Conn) RunLookUp(ctx context.Context, l LookUp, visit Visitor) (Verdict, error) {
	if len(c.kept) >= maxKept {
		c.ForgetKept()
	}
	var messages []pgproto3.FrontendMessage
	verdict, confirming := Lasting, l.Settings != ""
	if confirming {
		verdict = Held // in case of an error before the answer
		messages = append(c.bindKept(nil, confirmSQL, nil, nil), &pgproto3.Execute{})
	}
	if l.Keep {
		messages = append(messages, c.bindKept(nil, l.SQL, l.Params, l.Formats)...)
	} else {
		messages = append(messages, Bind("", l.SQL, l.Params, l.Formats)...)
	}
	err := c.Exchange(ctx, func(m pgproto3.BackendMessage) error {
		row, isRow := m.(*pgproto3.DataRow)
		switch {
		case confirming && isRow:
			confirming = false
			verdict = judge(l.Settings, row)
		case !confirming && verdict != Changed:
			return visit(m)
		}
		return nil
	}, append(messages, &pgproto3.Execute{})...)
	if err != nil {
		c.ForgetKept() // the error may have kept one from being parsed
	}
	return verdict, err
}

// judge reads the answer to confirmSQL.
func judge(settings string, row *pgproto3.DataRow) Verdict {
	switch {
	case string(row.Values[0]) != settings:
		return Changed
	case string(row.Values[1]) == "t":
		return Held
	}
	return Lasting
}

// A keptKey tells kept statements apart.
type keptKey struct {
	table *schema.Table
	text  string // with its parameters' types
}

// bindKept is Bind on the unnamed portal, for a statement that is parsed only once for
// each definition of a table, which may be nil.
func (c *Conn) bindKept(t *schema.Table, sql string, params []query.Param, resultFormats []int16) []pgproto3.FrontendMessage {
	parse, bind := parseAndBind(OwnPrefix+strconv.Itoa(len(c.kept)), "", sql, params, resultFormats)
	key := keptKey{t, fmt.Sprint(parse.ParameterOIDs, sql)}
	if name, kept := c.kept[key]; kept {
		bind.PreparedStatement = name
		return []pgproto3.FrontendMessage{bind}
	}
	c.kept[key] = parse.Name
	c.parsing = true
	return []pgproto3.FrontendMessage{parse, bind}
}

// ForgetKept drops the kept statements. It must go with anything that may
// deallocate or outdate them.
func (c *Conn) ForgetKept() {
	for _, name := range c.kept {
		c.Deallocate(name)
	}
	clear(c.kept)
}

// DropOwn drops all of the proxy's own statements, for a client that is about to list its own.
func (c *Conn) DropOwn() {
	c.ForgetKept()
	c.Deallocate(scratch) // an error may have left it
}
