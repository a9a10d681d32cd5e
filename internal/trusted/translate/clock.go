package translate

import (
	"errors"
	"math/big"

	"blindrank/internal/trusted/cell"
	"blindrank/internal/trusted/meaning"
	"blindrank/internal/trusted/plan"
	"blindrank/internal/trusted/query"
)

// To compare a local time (a date or a timestamp) with an instant (a timestamptz),
// PostgreSQL converts the local time by the session's zone. Where clocks jump, that
// conversion is neither one-to-one nor in order. So a constant instant cannot just
// be converted the other way. Instead the planner has the sidecar convert the local
// times around it, and finds the stretches in which the zone's offset is fixed.

var (
	errEndOfTime   = errors.New("converts a time near the end of its type's range between time zones")
	errZoneChanges = errors.New("compares local times with an instant, in a statement that may change the time zone")
)

func isLocal(kind cell.Kind) bool { return kind == cell.Date || kind == cell.Timestamp }

// crossesZones reports whether comparing two kinds involves the session's time zone.
func crossesZones(a, b cell.Kind) bool {
	return isLocal(a) && b == cell.TimestampTZ || a == cell.TimestampTZ && isLocal(b)
}

// orderAcrossZones compares local times with a constant instant, or instants with
// a constant local time.
func (s Reader) orderAcrossZones(subject *plan.Expr, c plan.Comparison, v meaning.Value) (*plan.Filter, error) {
	// NULL and the infinities are the same in every zone.
	if v.Binary == nil {
		return s.order(subject, c, plan.Constant(subject.Kind, nil))
	}
	cells := cell.TypeOf(v.OID)
	n := cells.Number(v.Binary)
	if n.Class != cell.Finite {
		return s.order(subject, c, plan.Constant(subject.Kind, &n))
	}
	micros := n.Value
	if cells.Kind == cell.Date {
		micros = new(big.Rat).Mul(micros, big.NewRat(meaning.Day, 1))
	}
	switch {
	case micros.Cmp(big.NewRat(meaning.FirstSafeTime, 1)) < 0 || micros.Cmp(big.NewRat(meaning.LastSafeTime, 1)) > 0:
		return nil, errEndOfTime
	case s.ChangesSettings():
		return nil, errZoneChanges
	case isLocal(subject.Kind):
		return s.orderLocal(subject, c, micros.Num().Int64())
	}
	converted, err := s.Ask("SELECT $1::pg_catalog.timestamptz", query.Param{Type: v.OID, Binary: true, Value: v.Binary})
	if err != nil {
		return nil, err
	}
	instant, err := converted[0].Expr()
	if err != nil {
		return nil, err
	}
	return s.order(subject, c, instant)
}

// orderLocal compares local times with an instant, in each stretch by its own offset.
func (s Reader) orderLocal(subject *plan.Expr, c plan.Comparison, instant int64) (*plan.Filter, error) {
	stretches, err := s.StretchesAround(instant)
	if err != nil {
		return nil, err
	}
	// Stretches wholly before or after the instant need no test of their own. So
	// only an instant that two local times convert to changes the token's shape.
	for len(stretches) > 1 && stretches[1].Start <= instant+min(stretches[0].Offset, stretches[1].Offset) {
		stretches = stretches[1:]
	}
	for last := len(stretches) - 1; last > 0; last-- {
		before, after := stretches[last-1], stretches[last]
		if after.Start <= instant+after.Offset {
			break
		}
		if after.Start <= instant+before.Offset { // no local time converts to the instant
			if last > 1 {
				break
			}
			return s.order(subject, c, localTime(new(big.Rat).Sub(big.NewRat(after.Start, 1), big.NewRat(1, 2))))
		}
		stretches = stretches[:last]
	}

	type test struct {
		comparison plan.Comparison
		local      int64
	}
	var alternatives []*plan.Filter
	for i, own := range stretches {
		tests := []test{{c, instant + own.Offset}}
		if i > 0 {
			tests = append(tests, test{plan.Greater | plan.Equal, own.Start})
		}
		if i+1 < len(stretches) {
			tests = append(tests, test{plan.Less, stretches[i+1].Start})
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
