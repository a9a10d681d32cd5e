package load

import (
	"regexp"
	"strings"
)

const percent = "%"

// Only common currency codes count, as many others are words: ALL, PHP, TOP.
const (
	unitPattern = `(%|(?:US|AU|CA|HK|NZ|MX|NT|[ACRS])?\$|\p{Sc}|` +
		`USD|EUR|GBP|CHF|JPY|CNY|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|HUF|INR|BRL|MXN|ZAR|kr\.?|zł|Kč|円|元)`
	gapPattern = `[ \x{a0}\x{202f}\x{2009}]*`
)

var (
	unitFirstPattern = regexp.MustCompile(`^([-−+(]?)` + gapPattern + unitPattern + gapPattern + `(.+)$`)
	unitLastPattern  = regexp.MustCompile(`^(.+?)` + gapPattern + unitPattern + `(\)?)$`)
)

// parseAmount reads a number that may have a currency or a percent sign. A
// percentage keeps its digits: 9.5% is 9.5.
func parseAmount(s string, decimal, thousands rune) value {
	v := parseNumber(s, decimal, thousands)
	if v.kind != Text || len(s) > 64 || !strings.ContainsAny(s, "0123456789") {
		return v
	}
	number, unit := cutUnit(s)
	if unit == "" {
		return value{}
	}
	// Beside a unit, (5) is not a label, nor 1 234 a telephone's number.
	if inner, opens := strings.CutPrefix(number, "("); opens && strings.HasSuffix(inner, ")") {
		number = "-" + strings.TrimSuffix(inner, ")")
	}
	v = parseNumber(strings.ReplaceAll(number, " ", "\u00a0"), decimal, thousands)
	if v.kind == Text {
		return value{}
	}
	v.unit = unit
	return v
}

// cutUnit returns no unit if there is none at either end.
func cutUnit(s string) (number, unit string) {
	if parts := unitFirstPattern.FindStringSubmatch(s); parts != nil {
		return parts[1] + parts[3], parts[2]
	}
	if parts := unitLastPattern.FindStringSubmatch(s); parts != nil {
		return parts[1] + parts[3], parts[2]
	}
	return s, ""
}

// A units is what a column's numbers are in.
type units struct {
	unit string
	// The first number with that unit, with another, and with none. Zero needs none.
	first, other, bare spot
}

func (u *units) observe(at spot, v value) {
	switch {
	case v.unit == "":
		if u.bare.line == 0 && strings.Trim(v.text, "-0.") != "" {
			u.bare = at
		}
	case u.unit == "":
		u.unit, u.first = v.unit, at
	case v.unit != u.unit && u.other.line == 0:
		u.other = at
	}
}

// clash returns a number that cannot be compared with the first, if there is one.
// Beside percentages, 0.5 may be 50% or 0.5%.
func (u *units) clash() (at spot, found bool) {
	if u.other.line == 0 && u.unit == percent {
		return u.bare, u.bare.line > 0
	}
	return u.other, u.other.line > 0
}
