package load

import (
	"regexp"
	"strconv"
	"strings"
)

var (
	exponentPattern = regexp.MustCompile(`^[eE][-+]?\d{1,3}$`)
	groupsPattern   = regexp.MustCompile(`^[1-9]\d{0,2}(_\d{3})+$`)
	lakhsPattern    = regexp.MustCompile(`^[1-9]\d?(_\d\d)+_\d{3}$`) // 12,34,567, as in India
)

// maxDigits keeps a number well inside what numeric holds.
const maxDigits = 1000

// parseNumber reads a number with the given decimal and thousands separators.
func parseNumber(s string, decimal, thousands rune) value {
	sign, body := cutSign(s, decimal)
	switch body {
	case "NaN", "nan":
		return value{text: "NaN", kind: Numeric}
	case "Infinity", "infinity", "Inf", "inf":
		return value{text: sign + "Infinity", kind: Numeric}
	}
	if body == "" || len(body) > maxDigits || !isDigits(body[:1]) && rune(body[0]) != decimal {
		return value{}
	}
	exponent := ""
	if i := strings.IndexAny(body, "eE"); i >= 0 {
		body, exponent = body[:i], body[i:]
		if !exponentPattern.MatchString(exponent) {
			return value{}
		}
	}
	whole, fraction, hasFraction := strings.Cut(body, string(decimal))
	if hasFraction && (fraction == "" || !isDigits(fraction)) {
		return value{}
	}
	if !isDigits(whole) {
		// Digits with plain spaces and no fraction are as likely a telephone's.
		grouped := strings.Map(func(r rune) rune {
			switch {
			case r == thousands || strings.ContainsRune("'’\u00a0\u202f\u2009", r) || r == ' ' && hasFraction:
				return '_'
			case r == '_':
				return '?'
			}
			return r
		}, whole)
		if !groupsPattern.MatchString(grouped) && (thousands != ',' || !lakhsPattern.MatchString(grouped)) {
			return value{}
		}
		whole = strings.ReplaceAll(grouped, "_", "")
	}
	v := value{text: sign + whole, kind: Numeric, code: len(whole) > 1 && whole[0] == '0'}
	if hasFraction {
		v.text += "." + fraction
	}
	v.text += exponent
	if hasFraction || exponent != "" {
		return v
	}
	v.code = v.code || s[0] == '+' && len(whole) >= 8
	if n, err := strconv.ParseInt(v.text, 10, 64); err == nil {
		if n == int64(int32(n)) {
			v.kind = Integer
		} else {
			v.kind = Bigint
		}
	}
	return v
}

// cutSign takes accountants' (1.50) and 1.50- only with a fraction, since (1)
// and 1- are usually labels.
func cutSign(s string, decimal rune) (sign, body string) {
	for _, minus := range []string{"-", "−"} {
		if body, ok := strings.CutPrefix(s, minus); ok {
			return "-", body
		}
	}
	if strings.ContainsRune(s, decimal) {
		if body, ok := strings.CutSuffix(s, "-"); ok {
			return "-", body
		}
		if s[0] == '(' && s[len(s)-1] == ')' {
			return "-", s[1 : len(s)-1]
		}
	}
	return "", strings.TrimPrefix(s, "+")
}

func isDigits(s string) bool {
	for i := range len(s) {
		if s[i] < '0' || s[i] > '9' {
			return false
		}
	}
	return true
}
