package load

import (
	"cmp"
	"slices"
	"strings"
)

// A Type is a column's SQL type.
type Type int

// The types, each family from its narrowest to its widest.
const (
	Text Type = iota
	Boolean
	Integer
	Bigint
	Numeric
	Date
	Timestamp
	Timestamptz
	Time
)

var typeNames = []string{"text", "boolean", "integer", "bigint", "numeric", "date", "timestamp", "timestamptz", "time"}

func (t Type) String() string { return typeNames[t] }

// family returns the narrowest type that t can hold.
func (t Type) family() Type {
	switch t {
	case Bigint, Numeric:
		return Integer
	case Timestamp, Timestamptz:
		return Date
	}
	return t
}

func (t Type) holds(other Type) bool { return t.family() == other.family() && t >= other }

var flags = map[string]string{"1": "t", "t": "t", "y": "t", "on": "t", "0": "f", "f": "f", "n": "f", "off": "f"}

// respell restates a field that is of type t only if its column is known to be: 1 as true, 20240131 as a date.
func (t Type) respell(s string) string {
	switch {
	case t == Boolean:
		return cmp.Or(flags[strings.ToLower(s)], s)
	case t.family() == Date && len(s) == len("20240131") && isDigits(s):
		return s[:4] + "-" + s[4:6] + "-" + s[6:]
	}
	return s
}

// narrow drops a fraction of zeros for a column of whole numbers: 12.0 is 12.
func (t Type) narrow(v value) value {
	whole, fraction, _ := strings.Cut(v.text, ".")
	if t != Integer && t != Bigint || v.kind != Numeric || whole == "" || fraction == "" || strings.Trim(fraction, "0") != "" {
		return v
	}
	narrowed := parseNumber(whole, '.', ',')
	narrowed.unit = v.unit
	return narrowed
}

// A value is a field in PostgreSQL's spelling. Its kind is Text if the field
// did not parse.
type value struct {
	text string
	kind Type
	// code is for digits that may not be a quantity: 007, or +15551234567.
	code bool
	// shortYear is for a date whose century was assumed.
	shortYear bool
	// unit is the currency or the percent sign that a number had.
	unit string
}

// A notation is one way to write the values of a family of types.
type notation int

const (
	words notation = iota
	decimalPoint
	decimalComma
	dayFirst
	monthFirst
	clock
	notations // how many there are
)

func (n notation) parse(s string) value {
	switch n {
	case decimalPoint:
		return parseAmount(s, '.', ',')
	case decimalComma:
		return parseAmount(s, ',', '.')
	case dayFirst, monthFirst:
		return parseTime(s, n == dayFirst)
	case clock:
		return parseClock(s)
	}
	return parseBoolean(s)
}

// option returns the flag that chooses the notation.
func (n notation) option() string {
	return [...]string{"", "--decimal point", "--decimal comma", "--dates dmy", "--dates mdy", ""}[n]
}

// rivals are the notations that can give one field different values.
var rivals = [...][2]notation{{decimalPoint, decimalComma}, {dayFirst, monthFirst}}

// rival returns a notation's rival, or itself if it has none.
func (n notation) rival() notation {
	for _, pair := range rivals {
		if i := slices.Index(pair[:], n); i >= 0 {
			return pair[1-i]
		}
	}
	return n
}

// parseBoolean leaves T and F, which are often initials, as text.
func parseBoolean(s string) value {
	switch {
	case s == "t" || strings.EqualFold(s, "true") || strings.EqualFold(s, "yes"):
		return value{text: "t", kind: Boolean}
	case s == "f" || strings.EqualFold(s, "false") || strings.EqualFold(s, "no"):
		return value{text: "f", kind: Boolean}
	}
	return value{}
}

// isTyped reports whether s is a number, a date or a time in some notation.
func isTyped(s string) bool {
	for n := decimalPoint; n < notations; n++ {
		if n.parse(s).kind != Text {
			return true
		}
	}
	return false
}

// missingWords stand for NULL, except among text, where NA may be Namibia.
var missingWords = []string{"NA", "N/A", "n/a", "#N/A", "NULL", "null", "None", `\N`, "?", "-"}

func isMissing(s string) bool { return s == "" || slices.Contains(missingWords, s) }
