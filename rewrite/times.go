package rewrite

import (
	"errors"

	"blindrank/internal/cell"
	"blindrank/internal/query"
)

// convertTime restates a constant for comparison with dates or timestamps of
// another kind: in their own kind, or as a timestamp for dates.
func (p *planner) convertTime(v value, subject cell.Kind) (value, error) {
	kind := cell.TypeOf(v.oid).Kind
	var sql string
	switch {
	case subject == cell.TimestampTZ && (kind == cell.Date || kind == cell.Timestamp):
		sql = "SELECT $1::pg_catalog.timestamptz"
	case subject == cell.Timestamp && kind == cell.Date:
		sql = "SELECT $1::pg_catalog.timestamp"
	case (subject == cell.Date || subject == cell.Timestamp) && kind == cell.TimestampTZ:
		// PostgreSQL converts the column. Converting the constant instead is the
		// same, except where clocks jump.
		sql = `SELECT $1::pg_catalog.timestamp WHERE NOT EXISTS (
			SELECT FROM (VALUES (interval '3 hours'), (interval '-3 hours')) AS v (shift)
			WHERE ($1 + shift)::pg_catalog.timestamp <> $1::pg_catalog.timestamp + shift)`
	default:
		return v, nil
	}
	var results [][]byte
	if v.oid, results, p.failure = p.Evaluate(sql, []query.Param{{Type: v.oid, Binary: true, Value: v.binary}}); len(results) != 1 {
		return v, errors.New("compares local times with an instant near a change of the clocks")
	}
	return value{v.oid, results[0]}, nil
}
