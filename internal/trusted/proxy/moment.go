package proxy

import (
	"context"
	"regexp"
	"slices"
	"strings"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/sidecar"
	"blindrank/sqlparse"
)

// A literal such as 'now' or 'today' means the moment at which it is read, which for
// a prepared statement is not the moment at which it runs. So the proxy writes that
// moment into the text.

var momentWord = regexp.MustCompile(`(?i)\b(now|today|tomorrow|yesterday)\b`)

const (
	// A longer literal is prose, and a statement with more of them is a load of prose.
	maxMomentLength, maxMoments = 100, 32

	invalidDatetimeFormat = "22007"
)

// fixMoments returns a statement with dates and times in place of those words,
// wherever they are not mere text.
func (s *session) fixMoments(ctx context.Context, statement *query.Statement, paramTypes []uint32) (*query.Statement, error) {
	if !momentWord.MatchString(statement.SQL) {
		return statement, nil
	}
	candidates := slices.DeleteFunc(statement.Strings(), func(span query.Span) bool {
		return span.End-span.Start > maxMomentLength || !momentWord.MatchString(statement.SQL[span.Start:span.End])
	})
	if len(candidates) == 0 || len(candidates) > maxMoments {
		return statement, nil
	}
	s.tx.Begin()
	moments, err := sidecar.JSON[map[string]string](ctx, s.tx.Conn, `SELECT pg_catalog.json_build_object(
		'now', pg_catalog.now(), 'today', current_date, 'tomorrow', current_date + 1, 'yesterday', current_date - 1)`)
	if err != nil {
		return nil, err
	}
	moments["now"] = strings.Replace(moments["now"], "T", " ", 1) // or else it would not read as a time of day

	var edits []query.Edit
	for _, span := range candidates {
		literal := statement.SQL[span.Start:span.End]
		// It is a date or a time if the sidecar says that nonsense in its place is not one.
		nonsense := query.Edit{Span: span, Text: momentWord.ReplaceAllString(literal, "nonsense")}
		state, err := s.tx.Conn.TryParse(ctx, query.Apply(statement.SQL, []query.Edit{nonsense}), paramTypes)
		if err != nil {
			return nil, err
		}
		if state == invalidDatetimeFormat {
			fixed := momentWord.ReplaceAllStringFunc(literal, func(word string) string { return moments[strings.ToLower(word)] })
			edits = append(edits, query.Edit{Span: span, Text: fixed})
		}
	}
	if len(edits) == 0 {
		return statement, nil
	}
	statements, err := sqlparse.Parse(query.Apply(statement.SQL, edits))
	if err != nil {
		return nil, sqlerr.Unlocate(err)
	}
	return statements[0], nil
}
