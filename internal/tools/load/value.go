package load

import (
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
)

var typeNames = []string{"text", "boolean", "integer", "bigint", "numeric", "date", "timestamp", "timestamptz"}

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

// A value is a field in PostgreSQL's spelling. Its kind is Text if the field
// did not parse.
type value struct {
	text string
	kind Type
	// code is for digits that may not be a quantity: 007, or +15551234567.
	code bool
	// shortYear is for a date whose century was assumed.
	shortYear bool
}

// A notation is one way to write the values of a family of types.
type notation int

const (
	words notation = iota
	decimalPoint
	decimalComma
	dayFirst
	monthFirst
	notations // how many there are
)

func (n notation) parse(s string) value {
	switch n {
	case decimalPoint:
		return parseNumber(s, '.', ',')
	case decimalComma:
		return parseNumber(s, ',', '.')
	case dayFirst, monthFirst:
		return parseTime(s, n == dayFirst)
	}
	return parseBoolean(s)
}

// option returns the flag that chooses the notation.
func (n notation) option() string {
	return [...]string{"", "--decimal point", "--decimal comma", "--dates dmy", "--dates mdy"}[n]
}

// rivals are the notations that can give one field different values.
var rivals = [...][2]notation{{decimalPoint, decimalComma}, {dayFirst, monthFirst}}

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

// isTyped reports whether s is a number or a date in some notation.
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
