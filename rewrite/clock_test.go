package rewrite

import (
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgtype"

	"blindrank/internal/trusted/meaning"
	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/schema"
)

const (
	second = 1_000_000
	minute = 60 * second
	hour   = 60 * minute
	day    = 24 * hour
)

// A stretch is the local times from start on, which are offset ahead of UTC.
type stretch struct{ start, offset int64 }

// A zone is its stretches, in order.
type zone []stretch

func (z zone) instant(local int64) int64 {
	offset := z[0].offset
	for _, s := range z[1:] {
		if local >= s.start {
			offset = s.offset
		}
	}
	return local - offset
}

// session returns one in which $1 is an instant.
func (z zone) session(instant int64) *session {
	return &session{
		params: []query.Param{{Type: pgtype.TimestamptzOID, Binary: true, Value: eightBytes(instant)}},
		evaluate: func(sql string, params []query.Param) (oid uint32, values [][]byte, err error) {
			if !strings.Contains(sql, "generate_series") {
				return pgtype.TimestamptzOID, [][]byte{params[0].Value}, nil
			}
			first, last, step := schema.Integer(params[0].Value), schema.Integer(params[1].Value), schema.Integer(params[2].Value[:8])
			for local := first; local <= last; local += step {
				values = append(values, eightBytes(z.instant(local)))
			}
			return pgtype.TimestamptzOID, values, nil
		},
	}
}

func TestLocalTimesAreComparedByTheirOwnOffset(t *testing.T) {
	const change = -5*day + 7*minute + 13*second
	for name, z := range map[string]zone{
		"a fixed offset":      {{0, -167 * hour}},
		"an hour skipped":     {{0, -5 * hour}, {change, -4 * hour}},
		"an hour repeated":    {{0, 2 * hour}, {change, hour}},
		"a day skipped":       {{0, -10 * hour}, {change, 14 * hour}},
		"a day repeated":      {{0, 15 * hour}, {change, -9 * hour}},
		"a week from UTC":     {{0, 166 * hour}, {change, 167 * hour}},
		"two changes at once": {{0, 0}, {change, -hour}, {change + 10*minute, 3 * hour}},
	} {
		// Instants and local times on and beside every edge.
		var instants []int64
		for _, edge := range z {
			for _, by := range z {
				instants = append(instants, edge.start-by.offset-1, edge.start-by.offset)
			}
		}
		for _, instant := range instants {
			var locals []int64
			for _, s := range z {
				locals = append(locals, s.start-1, s.start, instant+s.offset-1, instant+s.offset, instant+s.offset+1)
			}
			for operator, holds := range map[string]func(int64) bool{
				"=": func(n int64) bool { return n == instant },
				">": func(n int64) bool { return n > instant },
			} {
				access := z.session(instant).narrowed(t, "SELECT count(*) FROM t WHERE at "+operator+" $1")
				filter, matches := access.Counts[0].Filter, map[int64]bool{}
				for _, local := range locals {
					if got := joined(access, filter, schema.Row{4: eightBytes(local), 5: nil}) == 1; got != holds(z.instant(local)) {
						t.Errorf("%s: local time %d %s instant %d is %v", name, local, operator, instant, got)
					}
					if z.instant(local) == instant {
						matches[local] = true
					}
				}
				if steps := access.CountToken(filter).Filter.Steps; len(z) < 3 && len(matches) < 2 && len(steps) != 1 {
					t.Errorf("%s: the token for instant %d has %d steps", name, instant, len(steps))
				}
			}
		}
	}
}

func TestTimesThatCannotBeConverted(t *testing.T) {
	const sql = "SELECT count(*) FROM t WHERE at < $1"
	zone{{}}.session(meaning.LastSafeTime+1).wantObstacle(t, sql, "range")
	ruled := &session{answers: map[string]answer{
		"($1)":            {pgtype.TimestamptzOID, [][]byte{eightBytes(0)}},
		"generate_series": {pgtype.TimestamptzOID, nil},
	}}
	ruled.wantObstacle(t, sql, "its own rules")
}
