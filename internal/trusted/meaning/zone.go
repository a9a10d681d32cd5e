package meaning

import (
	"encoding/binary"
	"errors"

	"github.com/jackc/pgx/v5/pgtype"

	"blindrank/internal/trusted/query"
)

// Times count microseconds from 2000-01-01, as in their binary form.
const (
	second = 1_000_000
	minute = 60 * second
	hour   = 60 * minute
	Day    = 24 * hour

	// maxOffset exceeds any zone's: a POSIX zone may be 168 hours from UTC, and one more in summer.
	maxOffset = 8 * Day
	// Times in this range, and all within maxOffset of them, convert without overflow.
	// Timestamps themselves run from 4714 BC to AD 294276.
	FirstSafeTime = -211_813_488_000_000_000 + 2*maxOffset
	LastSafeTime  = 9_223_371_331_200_000_000 - 2*maxOffset
)

var errZoneRules = errors.New("compares local times with an instant, in a time zone that spells out its own rules")

// A Stretch is the local times from Start up to the next stretch's, all of which
// are Offset ahead of UTC. In a list, the first and the last are endless.
type Stretch struct{ Start, Offset int64 }

// StretchesAround covers every local time that could convert to an instant.
// Those further off are before or after it under any offset.
func (s *Session) StretchesAround(instant int64) ([]Stretch, error) {
	middle := instant / second * second // offsets change only on a whole second
	return s.stretchesIn(middle-maxOffset, middle+maxOffset, []int64{hour, minute, second})
}

// stretchesIn samples the offset from first to last by the first of some steps,
// and by the later ones between any two samples that differ.
func (s *Session) stretchesIn(first, last int64, steps []int64) ([]Stretch, error) {
	samples, err := s.sampleOffsets(first, last, steps[0])
	if err != nil {
		return nil, err
	}
	stretches := []Stretch{samples[0]}
	for i := 1; i < len(samples); i++ {
		before, after := samples[i-1], samples[i]
		switch {
		case before.Offset == after.Offset:
		case len(steps) == 1:
			stretches = append(stretches, after)
		default:
			finer, err := s.stretchesIn(before.Start, after.Start, steps[1:])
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
func (s *Session) sampleOffsets(first, last, step int64) ([]Stretch, error) {
	encode := func(micros int64) []byte { return binary.BigEndian.AppendUint64(nil, uint64(micros)) }
	instants, err := s.Ask(sampleSQL,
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
	samples := make([]Stretch, len(instants))
	for i, instant := range instants {
		local := first + int64(i)*step
		samples[i] = Stretch{Start: local, Offset: local - int64(binary.BigEndian.Uint64(instant.Binary))}
	}
	return samples, nil
}
