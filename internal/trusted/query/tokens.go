package query

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"
)

// TurnOff returns the SQL with one of the statement's Boolean options turned off,
// whether it is a bare keyword or stands in a list in brackets.
func (s *Statement) TurnOff(options []*pg.Node, name string) string {
	var edits []Edit
	tokens := s.tokens()
	for _, node := range options {
		option := node.GetDefElem()
		if option.Defname != name {
			continue
		}
		first := slices.IndexFunc(tokens, func(t token) bool { return t.start == int(option.Location)-s.Offset })
		if tokens[first].depth == 0 {
			edits = append(edits, Edit{Span{tokens[first].start, tokens[first].end}, " "})
			continue
		}
		rest := tokens[first:]
		next := slices.IndexFunc(rest, func(t token) bool { return t.kind == pg.Token_ASCII_44 || t.kind == pg.Token_ASCII_41 })
		edits = append(edits, Edit{Span{rest[0].start, rest[next].start}, name + " false"})
	}
	return Apply(s.SQL, edits)
}

// After returns the statement's text past the first of its tokens of some kind
// that stands outside brackets, or "" if there is none.
func (s *Statement) After(kind pg.Token) string {
	for _, t := range s.tokens() {
		if t.kind == kind && t.depth == 0 {
			return s.SQL[t.end:]
		}
	}
	return ""
}

// Bracketed returns what stands in the statement's first pair of brackets.
func (s *Statement) Bracketed() string {
	var start int
	for _, t := range s.tokens() {
		switch {
		case t.kind == pg.Token_ASCII_40 && t.depth == 0:
			start = t.end
		case t.kind == pg.Token_ASCII_41 && t.depth == 0:
			return s.SQL[start:t.start]
		}
	}
	return ""
}

// Strings returns where each string literal stands.
func (s *Statement) Strings() (spans []Span) {
	for _, t := range s.tokens() {
		if t.kind == pg.Token_SCONST {
			spans = append(spans, Span{t.start, t.end})
		}
	}
	return spans
}

type token struct {
	kind       pg.Token
	start, end int
	depth      int // how many pairs of brackets are around it
}

func (s *Statement) tokens() (tokens []token) {
	scanned, _ := pg.Scan(s.SQL) // it has been parsed
	depth := 0
	for _, t := range scanned.GetTokens() {
		if t.Token == pg.Token_ASCII_41 {
			depth--
		}
		tokens = append(tokens, token{t.Token, int(t.Start), int(t.End), depth})
		if t.Token == pg.Token_ASCII_40 {
			depth++
		}
	}
	return tokens
}
