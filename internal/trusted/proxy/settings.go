package proxy

import (
	"context"
	"slices"
	"strconv"
	"strings"
	"time"

	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/platform/sqlerr"
)

// The blindrank.* settings live in the sidecar as custom parameters, which gives
// them SET LOCAL, RESET, SHOW and start-up options. It takes any text for them,
// so the proxy checks a value when it is SET and again when it is used.

var methods = []string{"auto", "scan", "threshold", "full", "elim", "batch"}

func parseFallback(value string) (bool, error) {
	switch strings.ToLower(value) {
	case "on", "true", "yes", "t", "y", "1":
		return true, nil
	case "off", "false", "no", "f", "n", "0":
		return false, nil
	}
	return false, sqlerr.New(sqlerr.InvalidParameterValue, "Use on or off.", `parameter "blindrank.fallback" requires a Boolean value`)
}

func parseMethod(value string) (string, error) {
	if method := strings.ToLower(value); slices.Contains(methods, method) {
		return method, nil
	}
	return "", sqlerr.New(sqlerr.InvalidParameterValue, "Available values: "+strings.Join(methods, ", ")+".",
		`invalid value for parameter "blindrank.method": %q`, value)
}

func parseRows(name, value string) (int, error) {
	if rows, err := strconv.ParseInt(value, 10, 32); err == nil && rows >= 0 {
		return int(rows), nil
	}
	return 0, sqlerr.New(sqlerr.InvalidParameterValue, "Use a whole number from 0 to 2147483647.",
		`invalid value for parameter "blindrank.%s": %q`, name, value)
}

func checkSet(set *pg.VariableSetStmt) (err error) {
	name, ours := strings.CutPrefix(strings.ToLower(set.GetName()), "blindrank.")
	if !ours || set.Kind != pg.VariableSetKind_VAR_SET_VALUE {
		return nil
	}
	constant := set.Args[0].GetAConst()
	value := constant.GetSval().GetSval()
	if number := constant.GetIval(); number != nil {
		value = strconv.Itoa(int(number.Ival))
	}
	switch name {
	case "fallback":
		_, err = parseFallback(value)
	case "method":
		_, err = parseMethod(value)
	case "max_join_rows", "batch_depth":
		_, err = parseRows(name, value)
	default:
		err = sqlerr.New(sqlerr.UndefinedObject, "The settings are fallback, method, batch_depth and max_join_rows.",
			"unrecognized configuration parameter %q", set.Name)
	}
	return err
}

// checkDialect requires the settings under which the proxy and the sidecar read
// a statement alike, and binary text is UTF-8.
func (s *session) checkDialect() error {
	p := s.conn.Parameters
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

var timeUnits = map[string]time.Duration{
	"ms": time.Millisecond, "s": time.Second, "min": time.Minute, "h": time.Hour, "d": 24 * time.Hour,
}

// withStatementTimeout applies statement_timeout, as SHOW gives it, to all of a
// statement's work. The sidecar alone would time each of its steps afresh.
func withStatementTimeout(ctx context.Context, start time.Time, setting string) (context.Context, context.CancelFunc) {
	unit := strings.TrimLeft(setting, "0123456789")
	count, _ := strconv.Atoi(strings.TrimSuffix(setting, unit))
	if count == 0 {
		return ctx, func() {}
	}
	return context.WithDeadlineCause(ctx, start.Add(time.Duration(count)*timeUnits[unit]),
		sqlerr.New(sqlerr.QueryCanceled, "", "canceling statement due to statement timeout"))
}

// option returns a statement's Boolean option, which the sidecar checks.
func option(options []*pg.Node, name string, value bool) bool {
	for _, node := range options {
		if given := node.GetDefElem(); given.Defname == name {
			word := strings.ToLower(given.Arg.GetString_().GetSval())
			value = given.Arg == nil || word == "true" || word == "on" || given.Arg.GetInteger().GetIval() == 1
		}
	}
	return value
}
