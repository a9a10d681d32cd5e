package rewrite

import (
	"encoding/binary"
	"errors"
	"math/big"

	"github.com/jackc/pgx/v5/pgtype"

	"blindrank/internal/trusted/cell"
	"blindrank/internal/trusted/plan"
	"blindrank/internal/trusted/query"
)

// To compare a local time (a date or a timestamp) with an instant (a timestamptz),
// PostgreSQL converts the local time by the session's zone. Where clocks jump, that
// conversion is neither one-to-one nor in order. So a constant instant cannot just
// be converted the other way. Instead the planner has the sidecar convert the local
// times around it, and finds the stretches in which the zone's offset is fixed.

// Times count microseconds from 2000-01-01, as in their binary form.
const (
	second = 1_000_000
	minute = 60 * second
	hour   = 60 * minute
	day    = 24 * hour

	// maxOffset exceeds any zone's: a POSIX zone may be 168 hours from UTC, and one more in summer.
	maxOffset = 8 * day
	// Times in this range, and all within maxOffset of them, convert without overflow.
	// Timestamps themselves run from 4714 BC to AD 294276.
	firstSafeTime = -211_813_488_000_000_000 + 2*maxOffset
	lastSafeTime  = 9_223_371_331_200_000_000 - 2*maxOffset
)

var (
	errEndOfTime   = errors.New("converts a time near the end of its type's range between time zones")
	errZoneRules   = errors.New("compares local times with an instant, in a time zone that spells out its own rules")
	errZoneChanges = errors.New("compares local times with an instant, in a statement that may change the time zone")
)

func isLocal(kind cell.Kind) bool { return kind == cell.Date || kind == cell.Timestamp }

// crossesZones reports whether comparing two kinds involves the session's time zone.
func crossesZones(a, b cell.Kind) bool {
	return isLocal(a) && b == cell.TimestampTZ || a == cell.TimestampTZ && isLocal(b)
}

// orderAcrossZones compares local times with a constant instant, or instants with
// a constant local time.
func (s *scope) orderAcrossZones(subject *plan.Expr, c plan.Comparison, v value) (*plan.Filter, error) {
	// NULL and the infinities are the same in every zone.
	if v.binary == nil {
		return s.order(subject, c, plan.Constant(subject.Kind, nil))
	}
	cells := cell.TypeOf(v.oid)
	n := cells.Number(v.binary)
	if n.Class != cell.Finite {
		return s.order(subject, c, plan.Constant(subject.Kind, &n))
	}
	micros := n.Value
	if cells.Kind == cell.Date {
		micros = new(big.Rat).Mul(micros, big.NewRat(day, 1))
	}
	switch {
	case micros.Cmp(big.NewRat(firstSafeTime, 1)) < 0 || micros.Cmp(big.NewRat(lastSafeTime, 1)) > 0:
		return nil, errEndOfTime
	case s.changesSettings():
		return nil, errZoneChanges
	case isLocal(subject.Kind):
		return s.orderLocal(subject, c, micros.Num().Int64())
	}
	converted, err := s.ask("SELECT $1::pg_catalog.timestamptz", query.Param{Type: v.oid, Binary: true, Value: v.binary})
	if err != nil {
		return nil, err
	}
	instant, err := converted[0].expr()
	if err != nil {
		return nil, err
	}
	return s.order(subject, c, instant)
}

// A stretch is the local times from start up to the next stretch's, all of which
// are offset ahead of UTC. In a list, the first and the last are endless.
type stretch struct{ start, offset int64 }

// orderLocal compares local times with an instant, in each stretch by its own offset.
func (s *scope) orderLocal(subject *plan.Expr, c plan.Comparison, instant int64) (*plan.Filter, error) {
	stretches, err := s.stretchesAround(instant)
	if err != nil {
		return nil, err
	}
	// Stretches wholly before or after the instant need no test of their own. So
	// only an instant that two local times convert to changes the token's shape.
	for len(stretches) > 1 && stretches[1].start <= instant+min(stretches[0].offset, stretches[1].offset) {
		stretches = stretches[1:]
	}
	for last := len(stretches) - 1; last > 0; last-- {
		before, after := stretches[last-1], stretches[last]
		if after.start <= instant+after.offset {
			break
		}
		if after.start <= instant+before.offset { // no local time converts to the instant
			if last > 1 {
				break
			}
			return s.order(subject, c, localTime(new(big.Rat).Sub(big.NewRat(after.start, 1), big.NewRat(1, 2))))
		}
		stretches = stretches[:last]
	}

	type test struct {
		comparison plan.Comparison
		local      int64
	}
	var alternatives []*plan.Filter
	for i, own := range stretches {
		tests := []test{{c, instant + own.offset}}
		if i > 0 {
			tests = append(tests, test{plan.Greater | plan.Equal, own.start})
		}
		if i+1 < len(stretches) {
			tests = append(tests, test{plan.Less, stretches[i+1].start})
		}
		var filters []*plan.Filter
		for _, t := range tests {
			filter, err := s.order(subject, t.comparison, localTime(big.NewRat(t.local, 1)))
			if err != nil {
				return nil, err
			}
			filters = append(filters, filter)
		}
		alternatives = append(alternatives, plan.All(filters...))
	}
	return plan.Any(alternatives...), nil
}

func localTime(micros *big.Rat) *plan.Expr {
	return plan.Constant(cell.Timestamp, new(cell.Exactly(micros)))
}

// stretchesAround covers every local time that could convert to an instant.
// Those further off are before or after it under any offset.
func (p *planner) stretchesAround(instant int64) ([]stretch, error) {
	middle := instant / second * second // offsets change only on a whole second
	return p.stretchesIn(middle-maxOffset, middle+maxOffset, []int64{hour, minute, second})
}

// stretchesIn samples the offset from first to last by the first of some steps,
// and by the later ones between any two samples that differ.
func (p *planner) stretchesIn(first, last int64, steps []int64) ([]stretch, error) {
	samples, err := p.sampleOffsets(first, last, steps[0])
	if err != nil {
		return nil, err
	}
	stretches := []stretch{samples[0]}
	for i := 1; i < len(samples); i++ {
		before, after := samples[i-1], samples[i]
		switch {
		case before.offset == after.offset:
		case len(steps) == 1:
			stretches = append(stretches, after)
		default:
			finer, err := p.stretchesIn(before.start, after.start, steps[1:])
			if err != nil {
				return nil, err
			}
			stretches = append(stretches, finer[1:]...)
		}
	}
	return stretches, nil
}

// Samples an hour apart miss no stretch of a named zone. A POSIX zone with rules,
// which follow a comma, can have a summer of one second: it gives no samples.
const sampleSQL = `SELECT local::pg_catalog.timestamptz FROM pg_catalog.generate_series($1, $2, $3) AS local
	WHERE pg_catalog.strpos(pg_catalog.current_setting('TimeZone'), ',') = 0`

// sampleOffsets returns the offset of each local time from first to last, a step apart.
func (p *planner) sampleOffsets(first, last, step int64) ([]stretch, error) {
	encode := func(micros int64) []byte { return binary.BigEndian.AppendUint64(nil, uint64(micros)) }
	instants, err := p.ask(sampleSQL,
		query.Param{Type: pgtype.TimestampOID, Binary: true, Value: encode(first)},
		query.Param{Type: pgtype.TimestampOID, Binary: true, Value: encode(last)},
		query.Param{Type: pgtype.IntervalOID, Binary: true, Value: append(encode(step), encode(0)...)}, // no days or months
	)
	if err != nil {
		return nil, err
	}
	if len(instants) == 0 {
		return nil, errZoneRules
	}
	samples := make([]stretch, len(instants))
	for i, instant := range instants {
		local := first + int64(i)*step
		samples[i] = stretch{start: local, offset: local - int64(binary.BigEndian.Uint64(instant.binary))}
	}
	return samples, nil
}
