package sqlparse

import (
	"slices"
	"strings"
	"unicode/utf8"

	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/trusted/query"
)

// A source is the client's text, and what it was rewritten to.
type source struct {
	original string
	edits    []query.Edit // from original to text, sorted
	text     string
	tokens   tokens // of text
}

type lexeme struct {
	query.Span
	kind pg.Token
	text string
}

// tokens is PostgreSQL's own lexing of a text, without the comments.
type tokens []lexeme

const (
	openParen    = pg.Token_ASCII_40
	closeParen   = pg.Token_ASCII_41
	star         = pg.Token_ASCII_42
	plus         = pg.Token_ASCII_43
	comma        = pg.Token_ASCII_44
	minus        = pg.Token_ASCII_45
	dot          = pg.Token_ASCII_46
	semicolon    = pg.Token_ASCII_59
	openBracket  = pg.Token_ASCII_91
	closeBracket = pg.Token_ASCII_93
)

func (s *source) scan() error {
	scanned, err := pg.Scan(s.text)
	if err != nil {
		return err
	}
	s.tokens = make(tokens, 0, len(scanned.Tokens))
	for _, t := range scanned.Tokens {
		if t.Token != pg.Token_SQL_COMMENT && t.Token != pg.Token_C_COMMENT {
			span := query.Span{Start: int(t.Start), End: int(max(t.Start, t.End))}
			s.tokens = append(s.tokens, lexeme{span, t.Token, s.text[span.Start:span.End]})
		}
	}
	return nil
}

// kind is NUL past either end.
func (ts tokens) kind(i int) pg.Token {
	if i < 0 || i >= len(ts) {
		return pg.Token_NUL
	}
	return ts[i].kind
}

// isWord reports whether token i is that identifier, unquoted. The lengths keep
// ſ from folding to s.
func (ts tokens) isWord(i int, word string) bool {
	return ts.kind(i) == pg.Token_IDENT && len(ts[i].text) == len(word) && strings.EqualFold(ts[i].text, word)
}

// at returns the token that starts at a byte offset.
func (ts tokens) at(offset int32) int {
	i, _ := slices.BinarySearchFunc(ts, int(offset), func(t lexeme, offset int) int { return t.Start - offset })
	return i
}

// afterName returns the token after the identifier that starts at token i.
func (ts tokens) afterName(i int) int {
	if ts.kind(i+1) == pg.Token_UESCAPE {
		return i + 3
	}
	return i + 1
}

// position maps a character position, counted from 1 at byte start of the
// text, to one in the original. Zero is no position.
func (s *source) position(start int, position int32) int32 {
	if position <= 0 {
		return 0
	}
	offset := start
	for ; position > 1 && offset < len(s.text); position-- {
		_, size := utf8.DecodeRuneInString(s.text[offset:])
		offset += size
	}
	for _, edit := range s.edits {
		if offset < edit.Start+len(edit.Text) {
			offset = min(offset, edit.Start)
			break
		}
		offset += edit.End - edit.Start - len(edit.Text)
	}
	return int32(utf8.RuneCountInString(s.original[:offset])) + 1
}
