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
	err = sqlerr.Unsupported("The one form allowed is BEGIN, a definition, and EXCEPTION WHEN duplicate_object (or the like) THEN NULL.",
		"this DO block is not supported")
	var match []string
	for _, arg := range do.Args {
		if text := arg.GetDefElem().Arg.GetString_().GetSval(); arg.GetDefElem().Defname == "as" {
			match = guardedForm.FindStringSubmatch(text)
		} else if text != "plpgsql" {
			return nil, nil, err
		}
	}
	if match == nil {
		return nil, nil, err
	}
	for word := range strings.FieldsSeq(strings.ToLower(match[2])) {
		if word != "or" {
			ignored = append(ignored, conditions[word])
		}
	}
	statements, _ := sqlparse.Parse(match[1])
	if len(statements) != 1 || slices.Contains(ignored, "") {
		return nil, nil, err
	}
	if class, refused := Classify(statements[0]); refused != nil || class != Definition {
		return nil, nil, err
	}
	return statements[0], ignored, nil
}
