package load

import (
	"cmp"
	"regexp"
	"strings"
	"time"
)

// timePattern cuts a timestamp into its date, clock, half of the day and zone.
var timePattern = regexp.MustCompile(`^(.+?)(?:(?:T|,? +)(\d\d?:\d\d(?::\d\d(?:[.,]\d{1,9})?)?)[ \x{202f}]?([AaPp][Mm])? ?(Z|UTC|GMT|[-+](?:0\d|1[0-5])(?::?[0-5]\d)?)?)?$`)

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
	clock, layout := parseAny(parts[2]+strings.ToUpper(parts[3]), []string{"15:04:05", "15:04", "3:04:05PM", "3:04PM"})
	if layout == "" {
		return value{}
	}
	v.text += clock.Format(" 15:04:05.999999999")
	v.kind = Timestamp
	if zone := parts[4]; zone != "" {
		v.text += cmp.Or(strings.Trim(zone, "ZUTCGM"), "+00") // Z, UTC and GMT leave nothing
		v.kind = Timestamptz
	}
	return v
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
