package load

import (
	"cmp"
	"regexp"
	"strings"
	"time"
)

const timeOfDay = `(\d\d?:\d\d(?::\d\d(?:[.,]\d{1,9})?)?)[ \x{202f}]?([AaPp][Mm])?`

var (
	// timePattern cuts a timestamp into its date, clock, half of the day and zone.
	timePattern      = regexp.MustCompile(`^(.+?)(?:(?:T|,? +)` + timeOfDay + ` ?(Z|UTC|GMT|[-+](?:0\d|1[0-5])(?::?[0-5]\d)?)?)?$`)
	timeOfDayPattern = regexp.MustCompile(`^` + timeOfDay + `$`)
)

// Dates in Go's layouts. No country writes the month first with dots.
var (
	plainDates      = []string{"2006-1-2", "2006/1/2", "2006.1.2", "2.1.2006", "2 Jan 2006", "2-Jan-2006", "2 January 2006", "Jan 2, 2006", "January 2, 2006", "Jan 2 2006"}
	dayFirstDates   = []string{"2/1/2006", "2-1-2006", "2/1/06", "02.01.06", "2-Jan-06"}
	monthFirstDates = []string{"1/2/2006", "1-2-2006", "1/2/06", "2-Jan-06"}
)

// parseTime reads a date, perhaps with a time and a zone.
func parseTime(s string, dayFirst bool) value {
	if len(s) < len("1/2/06") || len(s) > 64 || !strings.ContainsAny(s, "0123456789") {
		return value{}
	}
	parts := timePattern.FindStringSubmatch(s)
	if parts == nil {
		return value{}
	}
	ordered := monthFirstDates
	if dayFirst {
		ordered = dayFirstDates
	}
	day, layout := parseAny(parts[1], plainDates)
	if layout == "" {
		day, layout = parseAny(parts[1], ordered)
	}
	if layout == "" || day.Year() < 1 {
		return value{}
	}
	v := value{text: day.Format(time.DateOnly), kind: Date, shortYear: !strings.Contains(layout, "2006")}
	if parts[2] == "" {
		return v
	}
	at := clockValue(parts[2], parts[3])
	if at.kind == Text {
		return value{}
	}
	v.text += " " + at.text
	v.kind = Timestamp
	if zone := parts[4]; zone != "" {
		v.text += cmp.Or(strings.Trim(zone, "ZUTCGM"), "+00") // Z, UTC and GMT leave nothing
		v.kind = Timestamptz
	}
	return v
}

// parseClock reads a time of day.
func parseClock(s string) value {
	if s == "24:00" || s == "24:00:00" { // the end of the day, which Go does not read
		return value{text: "24:00:00", kind: Time}
	}
	parts := timeOfDayPattern.FindStringSubmatch(s)
	if parts == nil {
		return value{}
	}
	return clockValue(parts[1], parts[2])
}

func clockValue(digits, half string) value {
	at, layout := parseAny(digits+strings.ToUpper(half), []string{"15:04:05", "15:04", "3:04:05PM", "3:04PM"})
	if layout == "" {
		return value{}
	}
	return value{text: at.Format("15:04:05.999999999"), kind: Time}
}

// parseAny returns the first layout that fits, or "".
func parseAny(s string, layouts []string) (time.Time, string) {
	for _, layout := range layouts {
		if t, err := time.Parse(layout, s); err == nil {
			return t, layout
		}
	}
	return time.Time{}, ""
}
