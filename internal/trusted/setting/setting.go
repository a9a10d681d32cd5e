// Package setting reads the settings that decide how a statement runs.
//
// The blindrank.* settings live in the sidecar as custom parameters, which gives
// them SET LOCAL, RESET, SHOW and start-up options. It takes any text for them,
// so the proxy checks a value when it is SET and again when it is used.
package setting

import (
	"cmp"
	"context"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/platform/sqlerr"
)

// Values has the settings as SHOW gives them.
type Values struct {
	Fallback, Method, BatchDepth, MaxJoinRows string
	Fetch, Lookup, ClientBudget, Progress     string
	Timeout, Isolation                        string
}

var methods = []string{"auto", "scan", "threshold", "full", "elim", "batch"}

// ParseFallback reports whether a statement may stream a whole table.
func (v Values) ParseFallback() (bool, error) {
	switch strings.ToLower(v.Fallback) {
	case "on", "true", "yes", "t", "y", "1":
		return true, nil
	case "off", "false", "no", "f", "n", "0":
		return false, nil
	}
	return false, sqlerr.New(sqlerr.InvalidParameterValue, "Use on or off.", `parameter "blindrank.fallback" requires a Boolean value`)
}

// CheckFallback returns an error unless a statement may stream that table.
func (v Values) CheckFallback(table string, why error) error {
	allowed, err := v.ParseFallback()
	if err != nil || allowed {
		return err
	}
	return sqlerr.Unsupported("SET blindrank.fallback = on lets the proxy stream the whole table instead.",
		"the servers cannot narrow this read of table %q: %v", table, why)
}

// ParseMethod returns blindrank.method in lower case.
func (v Values) ParseMethod() (string, error) {
	if method := strings.ToLower(v.Method); slices.Contains(methods, method) {
		return method, nil
	}
	return "", sqlerr.New(sqlerr.InvalidParameterValue, "Available values: "+strings.Join(methods, ", ")+".",
		`invalid value for parameter "blindrank.method": %q`, v.Method)
}

// ParseFetch reports whether blindrank.fetch lets S1 see which rows are fetched.
func (v Values) ParseFetch() (direct bool, err error) { return parseDirect("fetch", v.Fetch) }

// ParseLookup reports whether blindrank.lookup lets S1 see which row a unique key names.
func (v Values) ParseLookup() (direct bool, err error) { return parseDirect("lookup", v.Lookup) }

func parseDirect(name, value string) (bool, error) {
	switch strings.ToLower(value) {
	case "private":
		return false, nil
	case "direct":
		return true, nil
	}
	return false, sqlerr.New(sqlerr.InvalidParameterValue, "Available values: private, direct.",
		`invalid value for parameter "blindrank.%s": %q`, name, value)
}

var memoryUnits = map[string]float64{"": 1, "B": 1, "kB": 1 << 10, "MB": 1 << 20, "GB": 1 << 30, "TB": 1 << 40}

// ParseClientBudget returns blindrank.client_budget. As in PostgreSQL, the number may
// have a fraction, and the unit's case matters.
func (v Values) ParseClientBudget() (bytes int, err error) {
	text := strings.TrimSpace(v.ClientBudget)
	number := strings.TrimRightFunc(text, unicode.IsLetter)
	unit, known := memoryUnits[text[len(number):]]
	count, err := strconv.ParseFloat(strings.TrimSpace(number), 64)
	inRange := count >= 0 && count*unit <= memoryUnits["TB"] // which NaN is not
	if err != nil || !known || !inRange {
		return 0, sqlerr.New(sqlerr.InvalidParameterValue, `Use a size from 0 to 1TB, such as '32kB'. Valid units are "B", "kB", "MB", "GB", and "TB".`,
			`invalid value for parameter "blindrank.client_budget": %q`, v.ClientBudget)
	}
	return int(math.Round(count * unit)), nil
}

// ParseBatchDepth returns blindrank.batch_depth.
func (v Values) ParseBatchDepth() (int, error) { return parseRows("batch_depth", v.BatchDepth) }

// ParseMaxJoinRows returns blindrank.max_join_rows.
func (v Values) ParseMaxJoinRows() (int, error) { return parseRows("max_join_rows", v.MaxJoinRows) }

func parseRows(name, value string) (int, error) {
	if rows, err := strconv.ParseInt(value, 10, 32); err == nil && rows >= 0 {
		return int(rows), nil
	}
	return 0, sqlerr.New(sqlerr.InvalidParameterValue, "Use a whole number from 0 to 2147483647.",
		`invalid value for parameter "blindrank.%s": %q`, name, value)
}

// KeepsSnapshot reports whether all of the transaction's statements see the same data.
func (v Values) KeepsSnapshot() bool {
	return v.Isolation == "repeatable read" || v.Isolation == "serializable"
}

var timeUnits = map[string]time.Duration{
	"ms": time.Millisecond, "s": time.Second, "min": time.Minute, "h": time.Hour, "d": 24 * time.Hour,
}

// WithTimeout applies statement_timeout to all the work of a statement that began
// at start. The sidecar alone would time each of its steps afresh.
func (v Values) WithTimeout(ctx context.Context, start time.Time) (context.Context, context.CancelFunc) {
	unit := strings.TrimLeft(v.Timeout, "0123456789")
	count, _ := strconv.Atoi(strings.TrimSuffix(v.Timeout, unit))
	if count == 0 {
		return ctx, func() {}
	}
	return context.WithDeadlineCause(ctx, start.Add(time.Duration(count)*timeUnits[unit]),
		sqlerr.New(sqlerr.QueryCanceled, "", "canceling statement due to statement timeout"))
}

// CheckSet refuses a SET of a blindrank.* setting that is unknown, or given a bad value.
func CheckSet(set *pg.VariableSetStmt) (err error) {
	name, ours := strings.CutPrefix(strings.ToLower(set.GetName()), "blindrank.")
	if !ours || set.Kind != pg.VariableSetKind_VAR_SET_VALUE {
		return nil
	}
	constant := set.Args[0].GetAConst()
	value := cmp.Or(constant.GetSval().GetSval(), constant.GetFval().GetFval())
	if number := constant.GetIval(); number != nil {
		value = strconv.Itoa(int(number.Ival))
	}
	switch name {
	case "fallback":
		_, err = Values{Fallback: value}.ParseFallback()
	case "method":
		_, err = Values{Method: value}.ParseMethod()
	case "fetch", "lookup":
		_, err = parseDirect(name, value)
	case "progress":
		_, err = Values{Progress: value}.ParseProgress()
	case "client_budget":
		_, err = Values{ClientBudget: value}.ParseClientBudget()
	case "max_join_rows", "batch_depth":
		_, err = parseRows(name, value)
	default:
		err = sqlerr.New(sqlerr.UndefinedObject, "The settings are fallback, method, fetch, lookup, client_budget, batch_depth, max_join_rows and progress.",
			"unrecognized configuration parameter %q", set.Name)
	}
	return err
}

// CheckDialect takes a session's reported parameters. It requires those under which
// the proxy and the sidecar read a statement alike, and binary text is UTF-8.
func CheckDialect(p map[string]string) error {
	switch encoding := p["client_encoding"]; {
	case p["server_encoding"] != "UTF8":
		return sqlerr.Unsupported("Create the database in UTF8.", "database encoding %s is not supported", p["server_encoding"])
	case encoding != "UTF8" && encoding != "SQL_ASCII":
		return sqlerr.Unsupported("Set client_encoding to UTF8. COPY reads other encodings with its ENCODING option.",
			"client encoding %s is not supported", encoding)
	case p["standard_conforming_strings"] != "on":
		return sqlerr.Unsupported("Turn it on, and write E'…' for strings with escapes.",
			"standard_conforming_strings = off is not supported")
	}
	return nil
}
