package allow

import (
	"regexp"
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/query"
	"blindrank/sqlparse"
)

// A DO block could read a shadow unseen, so none reaches the sidecar. But ORMs
// use one form of it for IF NOT EXISTS, which the proxy runs itself.
var guardedForm = regexp.MustCompile(`(?is)^\s*BEGIN\s(.*;)\s*EXCEPTION\s+WHEN\s+(\w+(?:\s+OR\s+\w+)*)\s+THEN\s+NULL\s*;\s*END\s*;?\s*$`)

var conditions = map[string]string{
	"duplicate_object": "42710", "duplicate_table": "42P07", "duplicate_column": "42701", "duplicate_schema": "42P06",
	"undefined_object": "42704", "undefined_table": "42P01", "undefined_column": "42703",
}

// Guarded returns a block's one definition, and the SQLSTATEs that it ignores.
func Guarded(do *pg.DoStmt) (inner *query.Statement, ignored []string, err error) {
	refusal := sqlerr.Unsupported("The one form allowed is BEGIN, a definition, and EXCEPTION WHEN duplicate_object (or the like) THEN NULL.",
		"this DO block is not supported")
	match := guardedForm.FindStringSubmatch(plpgsqlBody(do))
	if match == nil {
		return nil, nil, refusal
	}
	for word := range strings.FieldsSeq(strings.ToLower(match[2])) {
		if word != "or" {
			ignored = append(ignored, conditions[word])
		}
	}
	statements, _ := sqlparse.Parse(match[1])
	if len(statements) != 1 || slices.Contains(ignored, "") {
		return nil, nil, refusal
	}
	if class, err := Classify(statements[0]); err != nil || class != Definition {
		return nil, nil, refusal
	}
	return statements[0], ignored, nil
}

// plpgsqlBody returns a block's text, or "" if it is in another language.
func plpgsqlBody(do *pg.DoStmt) (body string) {
	for _, arg := range do.Args {
		text := arg.GetDefElem().Arg.GetString_().GetSval()
		switch {
		case arg.GetDefElem().Defname == "as":
			body = text
		case text != "plpgsql":
			return ""
		}
	}
	return body
}
